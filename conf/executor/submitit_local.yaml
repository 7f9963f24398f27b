# The path that Slurm jobs take, with processes on this machine: all jobs start at once.
launcher: submitit_local
timeout_min: 240
