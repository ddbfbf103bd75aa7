# @package _global_
defaults:
  - override /repertoire: sparse
  - override /orn: competitive
  - override /normalization: none
  - override /expansion: bernoulli
  - override /elimination: saturating
  - override /data: detection
