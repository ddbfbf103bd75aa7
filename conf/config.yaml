defaults:
  - _self_
  - repertoire: power_law
  - orn: adaptive
  - noise: none
  - normalization: divisive
  - expansion: random
  - elimination: gated
  - readout: softmax
  - data: synthetic
  - optimizer: none
  - fit: fast
  - scheduler: none
  - callbacks: none
  - trainer: default
  - logger: none
  - launcher: null
  - experiment: valence
  - search: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
trainable: [] # stages or parameters to train besides the readout, such as [expansion]
init: null # a stored run, whose stages this one starts from
init_stages: null # which of them, such as [orn,expansion]; by default all
objective: null # val_loss or val_accuracy: what a job returns to a search
compile: false # torch.compile the training step, and ORNs that a task follows in time
baselines: false # also score three standard classifiers on the PN rates
run_dir: ${oc.env:OLFNET_NEW_RUN_DIR,null} # by default the command picks a new folder in runs/
checkpoint_seconds: 3.0

# olfnet makes its own folders, after it has checked the settings.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${run_dir}
    subdir: .
