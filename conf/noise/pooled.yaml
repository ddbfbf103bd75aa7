_target_: olfnet.circuit.GlomerularPooling
n_copies: 25
sd: 0.05
