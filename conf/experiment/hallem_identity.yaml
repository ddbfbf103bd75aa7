# @package _global_
defaults:
  - override /repertoire: hallem2006
  - override /data: hallem_identity
