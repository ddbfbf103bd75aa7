# @package _global_
defaults:
  - override /expansion: excitatory
  - override /elimination: homeostatic
  - override /fit: dopamine
