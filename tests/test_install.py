import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]


def python(*words, **options):
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(source, folder):
    """The environment of a process that finds this installation ahead of the checkout."""
    python("-m", "pip", "install", *OFFLINE, "--target", folder, source)
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    where = "from olfnet.runs.config import CONF; print(CONF)"
    assert Path(python("-c", where, env=environment, cwd=folder.parent).strip()) == (
        folder / "olfnet" / "conf"
    )
    return environment


def test_a_wheel_runs_a_users_stage_from_their_own_folder(tmp_path):
    python("-m", "pip", "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT)
    environment = install(next(tmp_path.glob("*.whl")), tmp_path / "site")
    work = shutil.copytree(ROOT / "examples/my_stage", tmp_path / "work")
    words = ["--config-dir", "conf", "experiment=valence", "normalization=subtractive", "run_dir=r"]
    python("-m", "olfnet.train", *words, env=environment, cwd=work)
    assert json.loads((work / "r/metrics.json").read_text())["test_accuracy"] > 0.8


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_a_git_install_runs_the_main_job(tmp_path):
    environment = install(f"git+{ROOT.as_uri()}", tmp_path / "site")
    python("-m", "olfnet.train", "experiment=valence", env=environment, cwd=tmp_path)
    (metrics,) = tmp_path.glob("runs/*/metrics.json")
    assert json.loads(metrics.read_text())["test_accuracy"] >= 0.89
