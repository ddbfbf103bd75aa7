_target_: olfnet.training.FastFit
ridges: [1.0e-3, 1.0e-2, 1.0e-1, 1.0, 10.0]
validation_share: 0.2
learning_rate: 1.0e-2 # for trainable stages
validate: null # true holds out validation_share and scores each epoch; by default, if monitored
