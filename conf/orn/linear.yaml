_target_: olfnet.circuit.LinearEncoder
