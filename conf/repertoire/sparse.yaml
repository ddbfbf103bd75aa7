_target_: olfnet.circuit.sparse_repertoire
n_receptors: 500
n_odorants: 10000
density: 0.05
distribution: log_uniform # or binary, uniform, log_normal
