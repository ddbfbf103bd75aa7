import pytest
import torch

from olfnet import InputError
from olfnet.data import connectome_expansion, load_hallem, load_zheng, shuffle_wiring

RECEPTORS = ("Or22a", "35a", "new")
FORMS = {
    "edges": "kc,glomerulus,weight\n1,DM2,3\n1,VC3l,1\n1,vc3m,3\n2,DA1,9\n3,dm2,1\n",
    "claws": "pn_type,kc_id\n" + "DM2,1\n" * 3 + "VC3l,1\n" * 4 + "DA1,2\nDM2,3\n",
    "pn types": "pre_type,post_root_id,syn_count\n"
    "DM2_lPN,1,3\nVC3l_adPN,1,4\nDA1,2,9\nDM2_lPN,3,1\n",
    "matrix": "kc,DM2,VC3l,DA1\n1,3,4,0\n2,0,0,9\n3,1,0,0\n",
    "turned matrix": ",1,2,3\nDM2,3,0,1\nVC3l,4,0,0\nDA1,0,9,0\n",
    "receptors": ",or22a,35a,DA1\nk1,3,4,0\nk2,0,0,9\nk3,1,0,0\n",
}
EXPECTED = torch.tensor([[0.6, 0.8, 0], [1, 0, 0]])


@pytest.fixture
def read(tmp_path):
    def read(text, **settings):
        (tmp_path / "wiring.csv").write_text(text)
        return connectome_expansion(RECEPTORS, tmp_path / "wiring.csv", **settings).arguments[
            "weight"
        ]

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_weights_and_says_what_did_not_join(read, caplog, form):
    torch.testing.assert_close(read(FORMS[form]), EXPECTED)
    for notice in ("2 of 3 KCs", "without a glomerulus: new", "without a receptor: DA1"):
        assert notice in caplog.text


def test_a_table_pairs_receptors_with_glomeruli(read, tmp_path):
    (tmp_path / "pairs.csv").write_text("receptor,glomerulus\nNEW,DA1\n")
    assert read(FORMS["matrix"], glomeruli=tmp_path / "pairs.csv").tolist() == [[0, 0, 1]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("kc,DA1\n1,3\n", "no synapse for the receptors"),
        ("from,to\nDM2,k1\n", "kc= and glomerulus="),
        ("kc,DM2,DA1\n1,3,\n", "missing=zero"),
        ("kc,DM2\n1,-3\n", "negative"),
        ("kc,glomerulus\n1,DM2\n2,\n", "no name on line 3"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_the_shuffle_keeps_degrees_and_weights_and_forgets_structure(
    generator, meta_default_device
):
    weight = torch.block_diag(*[torch.rand(100, 6, generator=generator)] * 2)
    weight = weight * (weight > 0.5)
    with meta_default_device:
        shuffled = shuffle_wiring(weight, generator)
    assert shuffled.count_nonzero(0).equal(weight.count_nonzero(0))
    assert shuffled.sort().values.equal(weight.sort().values)
    crossed = shuffled[:100, 6:].count_nonzero() / shuffled[:100].count_nonzero()
    assert crossed == pytest.approx(0.5, abs=0.08)


def test_zheng_joins_all_of_hallems_receptors_but_33b(measured_data):
    receptors, claws = list(load_hallem()[0]), load_zheng()
    weight = connectome_expansion(receptors).arguments["weight"]
    n_kcs = dict(zip(receptors, weight.count_nonzero(0).tolist(), strict=True))
    assert [name for name in receptors if not n_kcs[name]] == ["33b"]
    assert n_kcs["22a"] == (claws["DM2"] > 0).sum()
    assert n_kcs["35a"] == (claws["VC3l"] + claws["VC3m"] > 0).sum()
