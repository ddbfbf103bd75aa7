_target_: olfnet.circuit.pooling.GlomerularPooling
n_copies: 25
sd: 0.05
