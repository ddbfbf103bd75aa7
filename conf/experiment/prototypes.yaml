# @package _global_
# The notebook of Wang et al. 2021, which makes 15 passes.
defaults:
  - override /normalization: learned
  - override /expansion: learned
  - override /elimination: none
  - override /data: prototypes
  - override /fit: minibatch

trainable: [normalization, expansion]
fit:
  batch_size: 256
trainer:
  max_epochs: 5
