wandb:
  _target_: lightning.pytorch.loggers.WandbLogger
  project: olfnet
  name: null
  offline: true # upload later with wandb sync
  id: null # one for each run folder
