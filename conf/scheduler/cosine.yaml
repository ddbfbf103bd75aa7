_target_: torch.optim.lr_scheduler.CosineAnnealingLR
interval: step # or epoch
T_max: null # the length of the fit
eta_min: 0.0
