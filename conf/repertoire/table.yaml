_target_: olfnet.data.table_repertoire
path: ???
kind: rates # or affinity, log_ec50
rows: null # odorants or receptors, if the names do not tell
missing: null # refuse, no_response, drop_odorants or drop_receptors
# For kind=rates.
rates: null # absolute or above_spontaneous, if the table does not tell
spontaneous: null # Hz, or a table with a row "spontaneous", if this one has none
dilution: 0.01 # if the table has no column "dilution"
exponent: null # on dilution; fitted if an odorant has several, else 1
max_rate: 300.0
# Settings of the table reader, for when a message asks for one.
header: null
sheet: null
separator: null
decimal: null
encoding: null
