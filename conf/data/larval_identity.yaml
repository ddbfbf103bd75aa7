_target_: olfnet.data.larval_identity_task
split: trials # or weaker: train on 1e-5 and 1e-4, test on 1e-8 to 1e-6
floor: 0.1 # a dF/F below this is 0; at 0, the file's own zeros give the odorant away
gain: 1000.0 # Hz for each unit of dF/F
n_folds: 5
