_target_: olfnet.circuit.RandomExpansion
n_kcs: 2500
inputs_per_kc: 7
silence: 0.0
