_target_: olfnet.circuit.GaussianNoise
sd: 1.0
