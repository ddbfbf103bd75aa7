_target_: olfnet.circuit.encoders.LinearEncoder
