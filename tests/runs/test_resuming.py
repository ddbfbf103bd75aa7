import errno
import os
import random
import signal
import time
from pathlib import Path

import pytest
import torch
from filelock import FileLock

import olfnet
from olfnet.storage.checkpoint import read_checkpoint
from tests.forking import start_training

LAST, PREVIOUS = Path("run/checkpoints/last.ckpt"), Path("run/checkpoints/previous.ckpt")


@pytest.fixture
def start(command):
    started = []

    def run(*words):
        started.append(start_training(*words))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.join()


def wait_for_a_new_checkpoint(process):
    def stamp():
        try:
            return LAST.stat().st_mtime_ns
        except FileNotFoundError:
            return None

    before, deadline = stamp(), time.monotonic() + 120
    while stamp() in (None, before):
        assert process.is_alive()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def assert_same_run(one, other):
    torch.testing.assert_close(
        olfnet.load(one).state_dict(), olfnet.load(other).state_dict(), atol=0, rtol=0
    )
    assert Path(one, "history.csv").read_text() == Path(other, "history.csv").read_text()


@pytest.mark.parametrize(
    ("words", "n_kills"), [("fit=paper trainable=orn", 6), ("fit=fast", 3)], ids=["paper", "fast"]
)
def test_kills_at_random_moments_end_on_the_same_weights(command, start, small, words, n_kills):
    words = [*small, *words.split(), "noise=poisson", f"trainer.max_epochs={100 + 20 * n_kills}"]
    command("olfnet.train", *words, "run_dir=unbroken")
    moments = random.Random(0)
    for _ in range(n_kills):
        process = start(*words, "run_dir=run", "checkpoint_seconds=0")
        wait_for_a_new_checkpoint(process)
        time.sleep(moments.uniform(0, 0.03))
        process.kill()
        process.join()
        assert process.exitcode == -signal.SIGKILL
    assert "Resuming" in command("olfnet.train", *words, "run_dir=run").err
    assert_same_run("run", "unbroken")
    assert not list(Path("run").rglob("*.partial"))


def test_sigterm_saves_and_exits_non_zero_and_a_second_process_is_refused(command, start, small):
    words = [*small, "fit=paper", "trainer.max_epochs=1000000", "run_dir=run"]
    process = start(*words, "checkpoint_seconds=1")
    wait_for_a_new_checkpoint(process)
    assert "another process is running" in command("olfnet.train", *words).err
    assert not Path("run/error.txt").exists()
    wait_for_a_new_checkpoint(process)
    saved = read_checkpoint(LAST)["epoch"]
    process.terminate()
    process.join(60)
    assert process.exitcode == 128 + signal.SIGTERM
    assert read_checkpoint(LAST)["epoch"] > saved
    assert not Path("run/metrics.json").exists()
    with FileLock("run/.lock", timeout=0):
        pass


@pytest.fixture
def words(small):
    return [*small, "fit=paper", "trainer.max_epochs=6", "checkpoint_seconds=0", "run_dir=run"]


def test_a_finished_run_is_neither_repeated_nor_overwritten(command, words):
    first = command("olfnet.train", *words)
    files = {file: file.read_bytes() for file in Path("run").rglob("*.*")}
    again = command("olfnet.train", *words, "trainer.accelerator=cpu")
    assert (again.code, again.out) == (0, first.out)
    code, _, err = command("olfnet.train", *words, "seed=4", "orn.beta=0.5")
    assert code == 1
    assert "orn.beta (0.0 there, 0.5 now), seed (0 there, 4 now)" in err
    assert files == {file: file.read_bytes() for file in Path("run").rglob("*.*")}


def test_a_full_disk_keeps_the_last_good_checkpoint(command, words, monkeypatch):
    def fsync(descriptor):
        if PREVIOUS.exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        code, _, err = command("olfnet.train", *words)
    assert code == 1
    assert "last.ckpt: No space left on device" in err.splitlines()[-1]
    assert read_checkpoint(LAST)["epoch"] == 1
    command("olfnet.train", *words)
    command("olfnet.train", *words, "run_dir=unbroken")
    assert_same_run("run", "unbroken")


def flip_a_bit_of_the_weights(content):
    weights = read_checkpoint(LAST)["state_dict"]["circuit.readout.weight"].numpy().tobytes()
    return content.replace(weights, bytes([weights[0] ^ 1]) + weights[1:])


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], flip_a_bit_of_the_weights])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(command, words, damage):
    command("olfnet.train", *words, "run_dir=unbroken")
    command("olfnet.train", *words)
    Path("run/metrics.json").unlink()
    LAST.write_bytes(damage(LAST.read_bytes()))
    with pytest.raises(olfnet.InputError, match=r"last\.ckpt is damaged.*previous\.ckpt"):
        olfnet.load("run")
    assert "is damaged" in command("olfnet.train", *words).err
    assert_same_run("run", "unbroken")


def test_with_no_good_checkpoint_nothing_is_touched(command, words):
    command("olfnet.train", *words)
    Path("run/metrics.json").unlink()
    LAST.write_text("?"), PREVIOUS.write_text("?")
    code, _, err = command("olfnet.train", *words)
    assert code == 1
    assert "no other to resume from" in err
    assert PREVIOUS.read_text() == "?"


def test_changed_samples_are_not_resumed_on(command, words):
    command("olfnet.train", *words)
    Path("run/metrics.json").unlink()
    checkpoint = read_checkpoint(LAST)
    checkpoint["task"][0] *= 1.01
    torch.save(checkpoint, LAST)
    assert "samples have changed" in command("olfnet.train", *words).err
