# @package _global_
data:
  label: valence
