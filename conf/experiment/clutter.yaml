# @package _global_
defaults:
  - override /repertoire: sparse
  - override /data: clutter

repertoire:
  n_receptors: 100
  n_odorants: 150
  density: 0.2
orn:
  threshold: 0.1001 # just above a0, so that an ORN which stays adapted is silent
expansion:
  inputs_per_kc: 4
elimination:
  gate_share: 0.9 # with 4 inputs, all must fire
  inhibition: 0.001
