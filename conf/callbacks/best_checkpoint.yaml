best_checkpoint:
  _target_: olfnet.training.BestCheckpoint
  monitor: val_loss
  mode: null # min for a loss, max for an accuracy
