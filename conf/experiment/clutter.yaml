# @package _global_
defaults:
  - override /repertoire: sparse
  - override /data: clutter
  - override /preset: ${oc.decode:clutter} # an interpolation, so that Hydra reads it after the stages
