_target_: olfnet.circuit.ExcitatoryExpansion
n_kcs: 2500
inputs_per_kc: 7
spread: 0.0 # s.d. of the weights' logarithm
silence: 0.0
