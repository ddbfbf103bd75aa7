_target_: olfnet.circuit.power_law_repertoire
n_receptors: 50
n_odorants: 150
exponent: 0.38
k_inactive: 1.0e-6
n_private: 0
inhibitory_share: 0.0
