_target_: olfnet.circuit.NoExpansion
