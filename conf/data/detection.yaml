_target_: olfnet.data.detection_task
n_train: 1000
n_test: 1000
n_components: 10.0 # on average
target: null # an odorant's name; null takes the first
distribution: uniform # of the concentrations; or binary, log_uniform, log_normal
