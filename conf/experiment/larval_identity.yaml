# @package _global_
defaults:
  - override /data: larval_identity
