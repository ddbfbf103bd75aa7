import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
import yaml
from scipy import stats

import olfnet
from olfnet.runs.jobs import job_name
from olfnet.training import evaluate, summarize


def accuracies(pattern):
    files = sorted(Path("sweep").glob(f"*{pattern}*/metrics.json"))
    return [json.loads(file.read_text())["test_accuracy"] for file in files]


def test_a_sweep_is_summarized_and_goes_on_where_it_stopped(command, small):
    words = ["-m", *small, "orn=adaptive,fixed", "seed=0,1,2", "run_dir=sweep"]
    assert command("olfnet.train", *words).code == 0
    adaptive, fixed = accuracies("adaptive"), accuracies("fixed")
    table = summarize("sweep")
    assert (table.columns[1], table["orn"].tolist()) == ("metric", ["adaptive", "fixed"])
    row = table.iloc[1]
    assert [row.ci_low, row.ci_high] == pytest.approx(
        stats.ttest_1samp(fixed, 0).confidence_interval()
    )
    paired = stats.ttest_rel(fixed, adaptive).confidence_interval()
    assert [row.difference_low, row.difference_high] == pytest.approx(paired)
    assert summarize("sweep", baseline="orn=fixed").difference[0] == pytest.approx(-row.difference)

    gone, cut = sorted(Path("sweep").glob("*fixed*"))[:2]
    shutil.rmtree(gone)
    (cut / "metrics.json").unlink()
    code, out, _ = command("olfnet.summarize", "sweep")
    assert code == 0
    assert f"{gone.name} (not started)" in out
    assert f"{cut.name} (unfinished)" in out
    written = pd.read_csv("sweep/summary.csv").iloc[1]
    assert (written.n_pairs, written.difference) == (1, pytest.approx(fixed[2] - adaptive[2]))
    assert Path("sweep/summary.png").read_bytes().startswith(b"\x89PNG")

    assert command("olfnet.train", *words).err.count("finished already") == 4
    assert accuracies("fixed") == fixed


def test_a_failed_job_is_named_and_spares_the_others(command, small):
    words = [*small, "expansion.inputs_per_kc=99,3", "hydra.sweep.dir=sweep"]
    assert command("olfnet.train", "-m", *words).code == 1
    table = summarize("sweep")
    assert table["n_runs"].tolist() == [0, 1]
    assert "failed: inputs_per_kc is 99" in table["missing"][0]
    with pytest.raises(olfnet.InputError, match="did you mean test_auroc"):
        summarize("sweep", metric="test_auc")


def test_runs_made_one_by_one_are_summarized_and_text_stays_text(command, small):
    command("olfnet.train", *small, "run_dir=sweep/a")
    command("olfnet.train", *small, "orn.beta=0.3", "+note='=1+1 $x^$'", "run_dir=sweep/b")
    command("olfnet.summarize", "sweep")
    table = pd.read_csv("sweep/summary.csv")
    assert table["orn.beta"].tolist() == [0.0, 0.3]
    assert table["note"][1] == "'=1+1 $x^$"


def test_jobs_never_share_a_folder():
    overrides = ["path=a/b", "path=a-b", "path=A/B", f"x={'1' * 300}", f"x={'1' * 301}"]
    names = [job_name([word]) for word in overrides]
    assert len({name.lower() for name in names}) == len(overrides)
    assert all(len(name) < 200 and "/" not in name for name in names)


def train(folder, *words):
    done = subprocess.run(
        [sys.executable, "-m", "olfnet.train", *words],
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize(
    "launcher", ["launcher=joblib hydra.launcher.n_jobs=2", "hydra/launcher=submitit_local"]
)
def test_launchers_give_the_results_of_a_plain_run(tmp_path, small, launcher):
    train(tmp_path, "-m", *small, *launcher.split(), "seed=0,1", "run_dir=sweep")
    expected = sum(evaluate(*small, f"seed={seed}")["test_auroc"] for seed in (0, 1)) / 2
    table = summarize(tmp_path / "sweep", metric="test_auroc")
    assert (table["n_runs"][0], table["mean"][0]) == (2, pytest.approx(expected))


def test_the_gpu_preset_keeps_slurm_and_lightning_in_step(command):
    sizes = ["launcher=slurm_gpu", "hydra.launcher.gpus_per_node=4", "hydra.launcher.nodes=2"]
    words = ["-m", *sizes, "--cfg", "all", "--resolve", "--package"]
    launcher, trainer = (
        yaml.safe_load(command("olfnet.train", *words, part).out)
        for part in ("hydra.launcher", "trainer")
    )
    assert launcher["tasks_per_node"] == trainer["devices"] == 4
    assert trainer["num_nodes"] == 2
    assert launcher["max_num_timeout"] > 0


def test_two_processes_give_the_result_of_one_for_both_fits(command, small, tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo" if sys.platform == "linux" else "lo0")
    words = ["-m", *small, "experiment=identity", "fit=fast,paper", "trainer.max_epochs=15"]
    command("olfnet.train", *words, "run_dir=one")
    done = train(tmp_path, *words, "trainer=ddp", "trainer.devices=2", "run_dir=two")
    assert len(done.stdout.splitlines()) == 2
    folders = [sorted(Path(sweep).glob("*fit*")) for sweep in ("one", "two")]
    assert len(folders[1]) == 2
    for one, two in zip(*folders, strict=True):
        assert pd.read_csv(two / "per_class.csv")["n_samples"].sum() == 21
        assert (one / "confusion.csv").read_text() == (two / "confusion.csv").read_text()
        weights = [olfnet.load(folder).state_dict() for folder in (one, two)]
        torch.testing.assert_close(*weights, atol=1e-4, rtol=1e-3)
        histories = [pd.read_csv(folder / "history.csv") for folder in (one, two)]
        pd.testing.assert_frame_equal(*histories, atol=1e-4, rtol=1e-3)
