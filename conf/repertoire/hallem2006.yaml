_target_: olfnet.data.receptors.hallem2006_repertoire
