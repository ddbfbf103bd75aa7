_target_: olfnet.data.odorant_identity_task
n_dilutions: 10
min_dilution: 1.0e-3
max_dilution: 1.0e-1
background_dilution: 0.0 # of another odorant, drawn anew for each sample
test_share: 0.5
