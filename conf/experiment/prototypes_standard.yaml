# @package _global_
# The standard setting of Wang et al. 2021; it takes hours on a CPU.
defaults:
  - override /normalization: learned_uniform
  - override /expansion: pruned
  - override /elimination: none
  - override /data: prototypes
  - override /fit: minibatch

trainable: [normalization, expansion]
data:
  n_copies: 10
  n_prototypes: 200
fit:
  batch_size: 256
optimizer:
  lr: 5.0e-4
trainer:
  max_epochs: 100
