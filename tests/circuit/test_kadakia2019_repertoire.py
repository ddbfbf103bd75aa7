import pytest
import torch

from olfnet import InputError, random_stream
from olfnet.circuit import FixedORN, kadakia2019_repertoire, power_law_repertoire


def breadths(repertoire):
    """How many odorants each ORN answers at the dose of Kadakia & Emonet's Fig. 1C."""
    orn = FixedORN(repertoire.k_active, repertoire.k_inactive, **repertoire.orn_settings)
    return (orn(12.8 * torch.eye(150)) > 0).sum(0)


def over_binomial(counts):
    share = counts.double().mean() / 150
    return counts.double().std() / (150 * share * (1 - share)).sqrt()


@pytest.mark.parametrize("seed", range(5))
def test_tuning_is_diverse_where_that_of_the_default_orns_is_not(seed):
    theirs, default = (
        breadths(draw(generator=random_stream(seed, "receptors")))
        for draw in (kadakia2019_repertoire, power_law_repertoire)
    )
    # ORNs that are alike give a binomial count, and so 1 with an s.d. of 0.1.
    assert over_binomial(theirs) > 1.3 > over_binomial(default)


def test_free_energies_and_private_odorants_are_the_recovered_ones():
    many = kadakia2019_repertoire(4000, 20, generator=random_stream(0, "receptors"))
    eps_low = many.orn_settings["eps_low"]
    assert (eps_low.mean(), eps_low.std()) == pytest.approx((10, 0.7), abs=0.04)
    assert (many.k_active > 1e3).sum() == (many.k_active > 1e3).any(1).sum() == 17


def test_a_negative_spread_is_refused():
    with pytest.raises(InputError, match="eps_low_sd"):
        kadakia2019_repertoire(eps_low_sd=-1, generator=random_stream(0, "receptors"))
