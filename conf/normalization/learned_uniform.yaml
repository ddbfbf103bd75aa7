# The start of the standard setting of Wang et al. 2021, for 500 ORNs.
defaults:
  - learned

initial: uniform
initial_scale: 0.008
