_target_: olfnet.circuit.BernoulliExpansion
n_kcs: 20000
inputs_per_kc: 10.0 # on average
silence: 0.0
