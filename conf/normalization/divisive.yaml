_target_: olfnet.circuit.DivisiveNormalization
max_rate: 170.0
half_rate: 10.0
exponent: 1.5
lateral: 0.05
