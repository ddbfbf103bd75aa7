n_receptors: 100
n_odorants: 150
density: 0.2
