_target_: olfnet.circuit.encoders.BinaryEncoder
threshold: 0.0
