"""Start one process for each device of a distributed run.

Lightning would repeat the whole command line in each, and so in a sweep the whole sweep. These
processes get the one job instead.
"""

import json
import os
import signal
import subprocess
import sys
import time

import torch
from lightning import Trainer
from lightning.pytorch.strategies import ParallelStrategy

from olfnet.core.errors import InputError
from olfnet.storage import run_files
from olfnet.storage.run_folder import RunFolder

_GRACE_SECONDS = 3.0


def run_workers(trainer: Trainer, folder: RunFolder) -> bool:
    """Carry out the run in new processes if it needs several; False if this one takes part."""
    strategy = trainer.strategy
    if trainer.num_devices * trainer.num_nodes == 1 or not isinstance(strategy, ParallelStrategy):
        return False
    cluster = strategy.cluster_environment
    assert cluster is not None
    if cluster.creates_processes_externally:
        if folder.is_improvised:
            raise InputError("processes started by srun or torchrun need one run_dir=... to share")
        return False
    if trainer.num_nodes > 1:
        raise InputError("start a run on several nodes with launcher=slurm_gpu, srun or torchrun")
    environment = {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(cluster.main_port),
        "OMP_NUM_THREADS": str(max(torch.get_num_threads() // trainer.num_devices, 1)),
        "OLFNET_WORKER": json.dumps([str(folder.path), folder.config, folder.command]),
    }
    workers = [
        subprocess.Popen(
            [sys.executable, "-m", "olfnet.train"],
            env={**os.environ, **environment, "LOCAL_RANK": str(rank)},
        )
        for rank in range(trainer.num_devices)
    ]
    codes = _wait(workers)
    if codes[0] in (128 + signal.SIGTERM, -signal.SIGTERM):
        raise SystemExit(128 + signal.SIGTERM)
    if not (folder.path / run_files.METRICS).exists():
        raise InputError(f"the processes of the distributed run ended with exit codes {codes}")
    return True


def _wait(workers: list["subprocess.Popen[bytes]"]) -> list[int]:
    """Pass SIGTERM on; if one worker fails, end the others, which would wait for it for ever."""

    def pass_on(*_: object) -> None:
        for worker in workers:
            worker.terminate()

    previous = signal.signal(signal.SIGTERM, pass_on)
    try:
        while None in (codes := [worker.poll() for worker in workers]):
            if any(codes):
                time.sleep(_GRACE_SECONDS)
                break
            time.sleep(0.1)
    finally:
        signal.signal(signal.SIGTERM, previous)
        for worker in workers:
            worker.kill()
    return [worker.wait() for worker in workers]
