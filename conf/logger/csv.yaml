csv:
  _target_: olfnet.training.CSVLogger
