_target_: olfnet.circuit.FeedforwardNormalization
max_rate: 170.0
half_rate: 10.0
exponent: 1.5
