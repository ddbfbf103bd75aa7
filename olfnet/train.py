"""Train and test a circuit, and leave a run folder.

    python -m olfnet.train experiment=valence [GROUP=OPTION ...] [KEY=VALUE ...]
    python -m olfnet.train -m orn=adaptive,fixed seed=0,1,2 run_dir=DIR      (a sweep)

Common settings:
    seed=0  data.n_odors=100  expansion.n_kcs=2500  trainable=[expansion]  trainer.max_epochs=N
    fit=minibatch fit.batch_size=64  optimizer.lr=1e-3  init=DIR  baselines=true
    run_dir=DIR         the same command with the same folder resumes; default: a new one in runs/
    --config-dir DIR    adds a folder of your own configs
    --cfg job           prints every setting, and runs nothing

Groups:
"""

import sys

from olfnet.core.cli import user_errors
from olfnet.core.stopping import catching_stops

if __name__ == "__main__":
    with user_errors(), catching_stops():
        from olfnet.runs.command import choices, main

        if {"-h", "--help"} & set(sys.argv[1:]):
            print(f"{__doc__}{choices()}")
        else:
            main()
