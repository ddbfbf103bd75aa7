# @package _global_
data:
  label: identity
