inputs_per_kc: 4
