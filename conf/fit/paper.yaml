_target_: olfnet.training.PaperFit
learning_rate: 1.0e-3
