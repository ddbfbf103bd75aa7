_target_: olfnet.circuit.GatedElimination
gate_share: 0.25
inhibition: 0.005
