gate_share: 0.9 # with 4 inputs, all must fire
inhibition: 0.001
