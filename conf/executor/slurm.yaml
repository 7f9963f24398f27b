# Any other option of Hydra's submitit launcher can be added, as in +executor.account=NAME.
launcher: submitit_slurm
partition: null
timeout_min: 240
cpus_per_task: 2
mem_gb: 6
array_parallelism: 256
max_array_size: 1000
