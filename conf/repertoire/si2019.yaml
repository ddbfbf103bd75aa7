_target_: olfnet.data.si2019_repertoire
