_target_: olfnet.data.receptors.si2019_repertoire
