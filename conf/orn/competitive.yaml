_target_: olfnet.circuit.CompetitiveEncoder
d: 1.0
