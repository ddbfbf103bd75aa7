_target_: olfnet.data.clutter_task
n_targets: 10 # the repertoire's first odorants, which are the classes
n_distractors: 4
n_background: 20
concentration: 1.0e+6 # of each background odorant
target_range: [0.3, 3.0] # times that
distractor_range: [1.0, 100.0]
n_train: 1000
n_test: 1000
