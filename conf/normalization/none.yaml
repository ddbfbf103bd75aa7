_target_: olfnet.circuit.NoNormalization
