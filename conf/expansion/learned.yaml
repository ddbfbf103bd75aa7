# Learns with trainable=[expansion].
_target_: olfnet.circuit.LearnedExpansion
n_kcs: 2500
initial_weights: [0.0, 0.2]
initial_bias: -1.0
prune_at: 0.0
dropout: 0.5
unit_rate: ${oc.select:normalization.max_rate,1.0} # the PN rate that counts as 1
