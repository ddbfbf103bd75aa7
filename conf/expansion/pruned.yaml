# The standard setting of Wang et al. 2021.
defaults:
  - learned

initial_weights: [0.02, 0.08]
prune_at: 0.02
dropout: 0.0
