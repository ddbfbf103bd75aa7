_target_: olfnet.training.PaperFit
learning_rate: 1.0e-3
validate: null # true holds out validation_share and scores each epoch; by default, if monitored
validation_share: 0.2
