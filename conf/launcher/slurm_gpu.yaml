# @package _global_
defaults:
  - slurm

# Set hydra.launcher.nodes and hydra.launcher.gpus_per_node alone; the rest follows them.
hydra:
  launcher:
    nodes: 1
    gpus_per_node: 1
    tasks_per_node: ${hydra.launcher.gpus_per_node}

trainer:
  accelerator: gpu
  devices: ${hydra:launcher.gpus_per_node}
  num_nodes: ${hydra:launcher.nodes}
