_target_: olfnet.data.door_repertoire # a pair that was never measured counts as no response
min_odorants: 1 # leave out the units that were measured with fewer
min_receptors: 1 # then leave out the odorants that were measured with fewer
