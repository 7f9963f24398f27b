# Any other option of Hydra's submitit launcher can be added, as in +executor.account=NAME.
launcher: submitit_slurm
partition: null # Slurm's partition. Add any other option as in `+executor.account=NAME`
timeout_min: 240 # For each job
cpus_per_task: 2 # For each job
mem_gb: 6 # For each job
workers: 8 # The jobs that share the tasks of a single run
interface: null # The network by which those reach this process, such as `ib0`
array_parallelism: 256 # Jobs at a time
max_array_size: 1000 # More jobs go out as several arrays, in turn
