_target_: olfnet.circuit.NoElimination
