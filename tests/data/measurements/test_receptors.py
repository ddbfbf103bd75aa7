from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.optimize import least_squares

from olfnet import InputError
from olfnet.circuit import AdaptiveORN, DilutedORN
from olfnet.data import (
    fit_dose_response,
    hallem2006_repertoire,
    load_hallem,
    load_si,
    si2019_repertoire,
    table_repertoire,
)

EXAMPLES = Path(__file__).parents[3] / "examples" / "own_data"


@pytest.fixture
def read(tmp_path):
    def read(text, *arguments, **settings):
        (tmp_path / "receptors.csv").write_text(text)
        return table_repertoire(tmp_path / "receptors.csv", *arguments, **settings)

    return read


def orn_of(repertoire):
    settings = dict(repertoire.orn_settings)
    exponent = settings.pop("dilution_exponent", 1.0)
    return DilutedORN(AdaptiveORN(repertoire.k_active, repertoire.k_inactive, **settings), exponent)


def rates_of(repertoire, dilution=0.01):
    return orn_of(repertoire)(dilution * torch.eye(len(repertoire.odorants)))


def test_hallem_gives_its_table_back(measured_data):
    above, spontaneous = load_hallem()
    repertoire = hallem2006_repertoire()
    np.testing.assert_allclose(
        rates_of(repertoire), (above + spontaneous).clip(lower=0), atol=0.301
    )
    np.testing.assert_allclose(rates_of(repertoire, 0)[0], spontaneous, rtol=1e-5)
    as_table = table_repertoire(measured_data / "Hallem_Carlson_2006_S1.csv")
    torch.testing.assert_close(rates_of(as_table), rates_of(repertoire))


def test_hallems_dilutions_load_with_the_other_tables_spontaneous_rates(measured_data):
    first, second = (measured_data / f"Hallem_Carlson_2006_S{n}.csv" for n in (1, 2))
    repertoire = table_repertoire(second, spontaneous=first)
    assert repertoire.k_active.shape == (24, 19)
    assert repertoire.orn_settings["dilution_exponent"] < 1


def test_si_is_half_active_at_each_ec50(measured_data):
    table, repertoire = load_si(), si2019_repertoire()
    rows, columns = np.nonzero(table.notna().to_numpy())
    odors = torch.eye(34)[rows] * torch.tensor(10 ** table.to_numpy()[rows, columns, None]).float()
    orn = AdaptiveORN(repertoire.k_active, repertoire.k_inactive, a0=0.1, **repertoire.orn_settings)
    np.testing.assert_allclose(orn.activity(odors)[range(259), columns], 0.505, rtol=1e-4)
    assert repertoire.k_active.count_nonzero() == 259
    assert table_repertoire(measured_data / "log_10_EC50.csv", "log_ec50").k_active.equal(
        repertoire.k_active
    )


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("odorant,a,b\nx,90,-5\ny,0,30\nspontaneous,10,20\n", {}),
        (",x,y,Spontaneous rate\na,90,0,10\nb,-5,30,20\n", {}),
        ("odorant,a,b\nx,100,15\ny,10,50\nSFR,10,20\n", {"rates": "absolute"}),
        ("odorant,a,b,remarks\nx,100,15,ok\ny,10,50,\n", {}),
        (",x,y\nOr1,100,10\nOr2,15,50\n", {}),
        ("odorant,x,y\nOr1,100,10\nOr2,15,50\n", {}),
        (",x,y\na,100,10\nb,15,50\n", {"rows": "receptors"}),
        ("odorant,a,b\nx,80,-5\ny,-10,30\n", {"spontaneous": 20}),
        ("odorant,a,b\nx,90,-5\ny,,30\nspontaneous,10,20\n", {"missing": "no_response"}),
        ("odorant,a,b\nx,100,15\nz,,1\ny,10,50\n", {"missing": "drop_odorants"}),
        ("odorant,a,c,b\nx,100,,15\ny,10,1,50\n", {"missing": "drop_receptors"}),
        ("odorant,dilution,a,b\nx,-2,90,15\nX,-2,110,15\ny,-2,10,50\n", {}),
    ],
)
def test_every_form_gives_the_same_rates(read, text, settings):
    repertoire = read(text, **settings)
    assert repertoire.odorants == ("x", "y")
    np.testing.assert_allclose(rates_of(repertoire), [[100, 15], [10, 50]], rtol=1e-4)


def test_affinities_are_taken_as_they_are_and_gaps_are_counted(read, caplog):
    repertoire = read("odorant,a,b\nx,1,2\ny,,4\n", "affinity", missing="no_response")
    assert repertoire.k_active.tolist() == [[1, 0], [2, 4]]
    assert "lacks 1 of 4 values" in caplog.text


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        (",a,b\nx,1,2\n", {}, "rows=odorants"),
        ("Or1,Or2\n1,2\n", {}, "no column of names"),
        ("odorant,a\nx,1\nspontaneous,2\n", {}, "rates=absolute"),
        ("odorant,a\nx,-1\n", {}, "spontaneous="),
        ("odorant,a\nx,-1\n", {"kind": "affinity"}, "negative"),
        ("odorant,a\nx,300\n", {"kind": "log_ec50"}, "log10"),
        ("odorant,a,b\nx,1,\n", {}, "lacks 1 of 2.*missing="),
        ("odorant,a\nx,1\n X ,2\n", {}, "repeats the odorant"),
        ("odorant,a\nx,900\n", {}, "max_rate"),
        ("odorant,a,b\nx,1,3 Hz\n", {}, "not a number"),
        ("odorant,dilution,a\nx,100,1\n", {}, "fractions"),
        ("odorant,a\nx,1\n", {"kind": "ec50"}, "kind must be"),
    ],
)
def test_refusals(read, text, settings, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **settings)


def test_the_examples_exponent_is_recovered():
    repertoire = table_repertoire(EXAMPLES / "dose_response.csv")
    assert repertoire.orn_settings["dilution_exponent"] == pytest.approx(0.6, abs=0.01)
    single = table_repertoire(EXAMPLES / "receptors.csv")
    torch.testing.assert_close(rates_of(repertoire), rates_of(single), atol=1.5, rtol=0)


def test_the_fit_agrees_with_a_general_solver(meta_default_device):
    dilution, odorant = np.tile([1e-5, 1e-4, 1e-3, 1e-2], 2), np.repeat([0, 1], 4)

    def model(parameters):
        binding = parameters[:4].reshape(2, 2)[odorant] * dilution[:, None] ** parameters[4]
        gain = (1 + abs(binding)) ** np.sign(binding)
        return 300 * gain / (gain + 300 / 30 - 1)

    truth = np.array([200, -20, 30, 900, 0.5])
    rates = model(truth) + np.random.default_rng(0).normal(0, 2, (8, 2))
    rates[5, 0] = np.nan
    best = least_squares(lambda p: np.nan_to_num(model(p) - rates).ravel(), truth).x
    arguments = [torch.tensor(array) for array in (rates, odorant, dilution, [30.0, 30.0])]
    with meta_default_device:
        fit = fit_dose_response(*arguments)
    assert fit.exponent == pytest.approx(best[4], abs=2e-3)
    np.testing.assert_allclose(fit.rates(*arguments[1:3]), model(best), atol=0.2)


def test_an_exponent_has_finite_gradients_where_an_odorant_is_absent():
    odor = torch.tensor([0.0, 0.04], dtype=torch.float64, requires_grad=True)
    inner = AdaptiveORN(torch.full((1, 2), 1e4, dtype=torch.float64), 0.0)
    rate = DilutedORN(inner, 0.5)(odor)
    torch.testing.assert_close(rate, inner(odor.new_tensor([0, 0.2])))
    assert torch.autograd.grad(rate.sum(), odor)[0].isfinite().all()


@pytest.mark.parametrize(
    "text",
    [
        "odorant,receptor,affinity\nx,Or1,1\ny,Or2,4\nx,or2,2\nY,Or1,3\n",
        "receptor,odorant,mean,SD,n\nOr1,x,1,9,5\nOr2,x,2,9,5\nOr1,y,3,9,5\nOr2,y,4,9,5\n",
        "odorant,Or1,Or1 SD,Or2,Or2_sem,mean\nx,1,9,2,9,1.5\ny,3,9,4,9,3.5\n",
        "odorant,Or1,Or2\nx,1,2\ny,3,4\nmedian,2,3\n",
    ],
)
def test_a_row_for_each_pair_and_statistics_give_the_plain_table(read, text):
    repertoire = read(text, "affinity")
    assert (repertoire.odorants, repertoire.receptors) == (("x", "y"), ("Or1", "Or2"))
    assert repertoire.k_active.tolist() == [[1, 3], [2, 4]]


def test_a_pair_that_is_absent_or_repeated_is_refused(read):
    text = "odorant,receptor,affinity\nx,Or1,1\nx,Or2,2\ny,Or1,3\n"
    with pytest.raises(InputError, match="lacks 1 of 4 values"):
        read(text, "affinity")
    with pytest.raises(InputError, match="line 5 repeats 'Or1'"):
        read(text + "y,Or1,4\n", "affinity")
