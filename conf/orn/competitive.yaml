_target_: olfnet.circuit.encoders.CompetitiveEncoder
d: 1.0
