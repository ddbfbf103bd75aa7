_target_: subtractive.SubtractiveNormalization
strength: 0.5
