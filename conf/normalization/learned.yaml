# Learns with trainable=[normalization].
_target_: olfnet.circuit.LearnedGlomeruli
n_pns: null # one for each type of ORN
n_copies: ${oc.select:data.n_copies,1}
initial: normal # or uniform
initial_scale: 0.04
