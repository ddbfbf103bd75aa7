_target_: olfnet.training.DopamineFit
learning_rate: 0.2
error_gated: false # true spares the outputs that already lose clearly
