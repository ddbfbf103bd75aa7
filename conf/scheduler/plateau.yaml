_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
monitor: val_loss
mode: null # min for a loss, max for an accuracy
factor: 0.5
patience: 3 # epochs
min_lr: 0.0
