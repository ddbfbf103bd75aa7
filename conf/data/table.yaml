_target_: olfnet.data.table_task
path: ???
recorded_at: null # orn or pn, if the file holds rates instead of mixtures
label: null # the column to learn, if it is not called label
group: null # the column that marks repeats, if it is not called group
ignore: [] # columns to leave out
missing: refuse # or zero, drop
n_folds: 5
transpose: false
# Settings of the table reader, for when a message asks for one.
header: null
sheet: null
separator: null
decimal: null
encoding: null
