_target_: olfnet.data.hallem2006_repertoire
