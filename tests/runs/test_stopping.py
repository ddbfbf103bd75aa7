import os
import signal
from pathlib import Path

import pytest
import torch

import olfnet
from olfnet.storage.checkpoint import read_checkpoint
from olfnet.training import evaluate
from olfnet.training.assembly import Assembly

INTERRUPT = "+callbacks.interrupt._target_=tests.lab.Interrupt checkpoint_seconds=1000"
MINIBATCH = (
    "fit=minibatch fit.batch_size=4 trainer.max_epochs=30 trainer.accumulate_grad_batches=2 "
    "noise=poisson normalization._target_=tests.lab.Normed normalization=none "
    "trainable=[normalization,expansion] optimizer.lr=0.05 scheduler=plateau scheduler.patience=0 "
    "callbacks=[early_stopping,best_checkpoint] callbacks.early_stopping.patience=3 logger=csv"
)


def assert_same(one, other, *files):
    weights = [olfnet.load(folder, trust=True).state_dict() for folder in (one, other)]
    torch.testing.assert_close(*weights, atol=0, rtol=0)
    for name in ("history.csv", "confusion.csv", *files):
        assert Path(one, name).read_text() == Path(other, name).read_text()


def test_a_run_stopped_at_every_kind_of_moment_ends_as_the_unbroken_one(train, plan, read_metrics):
    words = f"{MINIBATCH} {INTERRUPT}"
    train(f"{words} run_dir=unbroken")
    n_epochs = len(Path("unbroken/history.csv").read_text().splitlines()) - 1
    assert 4 <= n_epochs < 30
    moments = [
        *[("on_fit_start", 1), ("on_train_batch_start", 1), ("on_before_optimizer_step", 2)],
        *[("on_train_batch_end", 1), ("on_validation_batch_end", 1), ("on_train_epoch_end", 1)],
        *[("on_train_end", 1), ("on_test_end", 1)],
    ]
    for hook, n_calls in moments:
        plan.clear()
        plan[hook] = (n_calls, signal.SIGTERM)
        code, out, err = train(f"{words} run_dir=run")
        assert (hook, code, out) == (hook, 143, "")
        assert "repeat the command with run_dir=run" in err
        assert not Path("run/metrics.json").exists()
        if hook == "on_train_batch_start":
            assert read_checkpoint(Path("run/checkpoints/last.ckpt"))["global_step"] == 1
    plan.clear()
    assert train(f"{words} run_dir=run").code == 0
    assert_same("run", "unbroken")
    assert read_metrics("run") == read_metrics("unbroken")
    logs = [Path(run, "csv/metrics.csv").read_text().splitlines() for run in ("run", "unbroken")]
    assert logs[0][:-1] == logs[1][:-1]  # the last row has the time


@pytest.mark.parametrize("hook", ["on_train_batch_end", "on_save_checkpoint"])
def test_a_chunked_epoch_and_a_save_are_stopped_too(train, plan, monkeypatch, hook):
    monkeypatch.setattr(Assembly, "chunk_size", 5)
    words = f"fit=paper trainer.max_epochs=5 {INTERRUPT} checkpoint_seconds=0"
    train(f"{words} run_dir=unbroken")
    plan[hook] = (2, signal.SIGTERM)
    assert train(f"{words} run_dir=run").code == 143
    assert "Resuming" in train(f"{words} run_dir=run").err
    assert_same("run", "unbroken")


def test_finished_folds_are_kept(command, no_report, plan, read_metrics, measured_data):
    words = f"experiment=knaden_valence expansion.n_kcs=40 trainer.max_epochs=1 {INTERRUPT}".split()
    plan["on_fit_start"] = (0,)
    command("olfnet.train", *words, "run_dir=unbroken")
    n_fits = -plan["on_fit_start"][0]
    plan["on_fit_start"] = (n_fits - 1, signal.SIGTERM)
    assert command("olfnet.train", *words, "run_dir=run").code == 143
    plan["on_fit_start"] = (0,)
    command("olfnet.train", *words, "run_dir=run")
    assert -plan["on_fit_start"][0] == 3  # the run's own, which has no step left, and two folds
    assert read_metrics("run") == read_metrics("unbroken")


def test_a_stopped_sweep_stops_and_its_hint_finds_the_same_jobs(train, plan):
    words = f"-m seed=0,1 trainer.max_epochs=2 {INTERRUPT}"
    plan["on_test_end"] = (1, signal.SIGTERM)
    code, _, err = train(words)
    assert code == 143
    hint = err.split()[-1]
    (sweep,) = Path("runs").iterdir()
    assert (hint, len(list(sweep.glob("*/config.yaml")))) == (f"run_dir={sweep}", 1)
    code, _, err = train(f"{words} {hint} trainer.devices=1 trainer.accelerator=cpu")
    assert (code, err.count("Resuming")) == (0, 1)
    assert len(list(sweep.rglob("config.yaml"))) == len(list(sweep.glob("*/metrics.json"))) == 2


def test_ctrl_c_saves_and_in_python_raises(train, plan, small):
    handler, plan["on_train_epoch_end"] = signal.getsignal(signal.SIGINT), (2, signal.SIGINT)
    assert train(f"fit=paper {INTERRUPT} run_dir=run").code == 130
    assert read_checkpoint(Path("run/checkpoints/last.ckpt"))["global_step"] == 2
    plan["on_train_epoch_end"] = (2, signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        evaluate(*small, "fit=paper", *INTERRUPT.split())
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_job_of_submitit_outlives_sigterm_and_saves_before_it_is_requeued(
    train, plan, monkeypatch
):
    def requeue(*_):
        raise SystemExit(200 + read_checkpoint(Path("run/checkpoints/last.ckpt"))["global_step"])

    monkeypatch.setitem(os.environ, "SUBMITIT_EXECUTOR", "local")
    plan.update(on_train_epoch_start=(2, signal.SIGTERM), on_train_epoch_end=(5, signal.SIGUSR2))
    before = signal.signal(signal.SIGUSR2, requeue)
    try:
        assert train(f"fit=paper {INTERRUPT} run_dir=run").code == 205
    finally:
        signal.signal(signal.SIGUSR2, before)


def test_a_run_that_time_cuts_short_is_unfinished_and_goes_on(train):
    words = "fit=paper trainer.max_epochs=5"
    code, out, err = train(f"{words} trainer.max_time=00:00:00:00 run_dir=run")
    assert (code, out, "unfinished" in err) == (1, "", True)
    assert not Path("run/metrics.json").exists()
    assert "Resuming" in train(f"{words} run_dir=run").err
    train(f"{words} run_dir=unbroken")
    assert_same("run", "unbroken")


def test_more_epochs_train_on_and_keep_the_earlier_result_meanwhile(train, plan, read_metrics):
    words = f"fit=minibatch fit.batch_size=8 {INTERRUPT}"
    train(f"{words} trainer.max_epochs=2 run_dir=run")
    shorter = read_metrics("run"), olfnet.load("run").readout.weight
    plan["on_train_epoch_end"] = (2, signal.SIGTERM)
    assert train(f"{words} trainer.max_epochs=6 run_dir=run").code == 143
    assert read_metrics("run") == shorter[0]
    assert torch.equal(olfnet.load("run").readout.weight, shorter[1])
    assert train(f"{words} trainer.max_epochs=6 run_dir=run").code == 0
    assert "only a larger one" in train(f"{words} trainer.max_epochs=3 run_dir=run").err
    train(f"{words} trainer.max_epochs=6 run_dir=unbroken")
    assert_same("run", "unbroken")
