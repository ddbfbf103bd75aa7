import io
import logging
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch

import olfnet
from olfnet import InputError
from olfnet.runs.config import compose
from olfnet.runs.prediction import predict_file
from olfnet.runs.procedure import in_memory
from olfnet.storage.checkpoint import describe, write_checkpoint
from olfnet.storage.run_files import LAST
from olfnet.training.assembly import assemble

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples" / "own_data"


def trained(folder, *overrides):
    config = compose(overrides)
    assembly = assemble(config)
    in_memory(config, assembly)
    stored = describe(assembly.circuit, assembly.blueprints)
    write_checkpoint({**stored, "state_dict": assembly.circuit.state_dict()}, folder / LAST)
    (folder / "metrics.json").write_text("{}")
    return folder


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return trained(
        tmp_path_factory.mktemp("run"),
        *("experiment=table", f"data.path={EXAMPLES}/odors.csv", "noise=poisson"),
        *("repertoire=table", f"repertoire.path={EXAMPLES}/receptors.csv"),
        *("expansion=connectome", f"expansion.path={EXAMPLES}/wiring.csv"),
    )


@pytest.fixture
def predict(capsysbinary, tmp_path):
    def predict(run, text):
        (tmp_path / "input.csv").write_text(text, "utf-8")
        predict_file(run, tmp_path / "input.csv")
        return pd.read_csv(io.BytesIO(capsysbinary.readouterr().out))

    return predict


@pytest.mark.parametrize("orn", ["adaptive", "fixed"])
def test_a_stored_run_gives_back_the_dose_responses_that_it_was_built_on(tmp_path, orn):
    path = EXAMPLES / "dose_response.csv"
    words = ["experiment=hallem_identity", "repertoire=table", f"repertoire.path={path}"]
    circuit = olfnet.load(trained(tmp_path, *words, f"orn={orn}", "expansion.n_kcs=60"))
    table = pd.read_csv(path, index_col=0)
    resting, table = table.loc["spontaneous"].drop("dilution"), table.drop("spontaneous")
    odor = torch.eye(10)[[circuit.odorants.index(name) for name in table.index]]
    odor *= torch.tensor(table.pop("dilution").tolist())[:, None]
    measured = torch.tensor((table + resting).to_numpy())
    assert (circuit.orn(odor) - measured).abs().mean() < 3  # Hz
    steady = circuit.simulate(odor[:, None], 0.002).orn.activity[:, 0]
    torch.testing.assert_close(300 * steady, circuit.orn(odor, odor))


def test_probabilities_are_those_of_the_circuit_without_noise(run, predict):
    table = predict(run, "name,ethanol,background geosmin\n=β,0.01,0.002\n")
    circuit = olfnet.load(run)
    circuit.noise = None
    odorants = torch.eye(10)
    background = 0.002 * odorants[circuit.odorants.index("geosmin")]
    odor = background + 0.01 * odorants[circuit.odorants.index("ethanol")]
    expected = circuit(odor, background).softmax(-1)
    assert list(table) == ["name", "label", "approach", "avoid"]
    assert table.iloc[0, :2].tolist() == ["'=β", circuit.classes[expected.argmax()]]
    assert table.iloc[0, 2:].tolist() == pytest.approx(expected.tolist(), abs=1e-5)


def test_labels_are_scored(run, predict, caplog):
    guess = predict(run, "ethanol\n0.01\n")["label"][0]
    with caplog.at_level(logging.INFO, "olfnet"):
        predict(run, "ethanol,label\n" + f"0.01,{guess.upper()}\n" * 3 + "0.01,avoyd\n0.01,\n")
    for part in (
        "4 labelled samples: accuracy 0.750",
        "balanced accuracy 0.500",
        "nearest: 'avoid'",
    ):
        assert part in caplog.text


def test_a_run_on_synthetic_odors(tmp_path, predict):
    folder = trained(tmp_path, "experiment=identity", "data.n_odors=3", "expansion.n_kcs=100")
    table = predict(folder, "sample,odorant,concentration\na,odorant_0,10\na,Odorant 149,10\n")
    assert table[["odor_0", "odor_1", "odor_2"]].sum(axis=1).tolist() == pytest.approx([1])
    with pytest.raises(InputError, match="unknown odorant 'odorant_150'"):
        predict(folder, "odorant_150\n1\n")


@pytest.mark.parametrize("stage", ["orn", "pn"])
def test_recorded_rates_in_any_order(tmp_path, predict, stage):
    path = EXAMPLES / "recordings.csv"
    folder = trained(tmp_path, "experiment=table", f"data.path={path}", f"data.recorded_at={stage}")
    rates = pd.read_csv(path)
    table = predict(folder, rates.iloc[:, ::-1].to_csv(index=False))
    assert (table["label"] == rates["label"]).mean() > 0.9


def test_the_command_needs_neither_lightning_nor_hydra(run):
    command = [sys.executable, "-X", "importtime", "-m", "olfnet.predict", f"run={run}"]
    result = subprocess.run(
        [*command, f"input={EXAMPLES}/new_odors.csv"],
        capture_output=True,
        text=True,
        cwd=ROOT,
        check=True,
    )
    assert pd.read_csv(io.StringIO(result.stdout))["name"].tolist()[:2] == ["cider", "mould"]
    assert "3 labelled samples" in result.stderr
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "torch" in imported
    assert not imported & {"lightning", "hydra"}
