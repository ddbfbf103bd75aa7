_target_: olfnet.data.knaden_valence_task
n_dilutions: 10
min_dilution: 1.0e-3
max_dilution: 1.0e-1
test_share: 0.5
n_folds: 5 # of the cross-validation over unseen odorants
