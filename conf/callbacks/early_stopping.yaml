early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: val_loss
  mode: null # min for a loss, max for an accuracy
  patience: 10 # validations
  min_delta: 0.0
