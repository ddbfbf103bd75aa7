_target_: olfnet.data.prototype_task
n_types: 50
n_copies: 1 # ORNs of each type
noise: 0.0 # s.d., on each ORN
n_prototypes: 100
n_classes: 100
n_train: 1000000
n_validation: 8192
n_test: 8192
