# Arguments of lightning.Trainer; any other can be set too, as trainer.NAME=VALUE.
max_epochs: null # the fit's own number
accelerator: auto
devices: 1
num_nodes: 1
strategy: auto
precision: 32-true
enable_progress_bar: true
