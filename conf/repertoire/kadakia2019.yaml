_target_: olfnet.circuit.kadakia2019_repertoire
n_receptors: 50
n_odorants: 150
n_private: 17
eps_low_mean: 10.0
eps_low_sd: 0.7
