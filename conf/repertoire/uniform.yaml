_target_: olfnet.circuit.uniform_repertoire
n_receptors: 50
n_odorants: 100
lower: [0.5, 0.6]
upper: [0.6, 0.9]
k_inactive: 1.0e-3
