_target_: olfnet.circuit.PoissonNoise
window: 0.5
