# @package _global_
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    name: olfnet
    partition: null # the cluster's default
    timeout_min: 60
    cpus_per_task: 2
    mem_gb: 8
    array_parallelism: 64 # jobs that run at once
    max_num_timeout: 20 # a job at its time limit is requeued, and resumes
    signal_delay_s: 60
    additional_parameters:
      requeue: true
