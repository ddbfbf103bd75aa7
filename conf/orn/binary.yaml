_target_: olfnet.circuit.BinaryEncoder
threshold: 0.0
