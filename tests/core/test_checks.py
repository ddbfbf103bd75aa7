import math
import threading

import pytest
import torch

from olfnet import InputError, checking_values, trusted_input
from olfnet.core.checks import check_last_axis, check_nonnegative, check_range

BAD = torch.tensor([1.0, -1.0, math.nan])


def test_trusted_input_skips_the_values_of_tensors_and_nothing_else():
    with trusted_input():
        check_range("x", BAD)
        check_nonnegative("x", BAD)
        with pytest.raises(InputError, match="must have shape"):
            check_last_axis("x", BAD, "KCs", 4)
        with pytest.raises(InputError, match="at least 0"):
            check_range("dt", -1.0, 0)
    with pytest.raises(InputError, match=r"negative \(-1\) at index \(1,\)"):
        check_nonnegative("x", BAD)


def test_trust_nests_ends_at_an_error_and_stays_in_its_thread():
    elsewhere = []

    def fail():
        with trusted_input():
            with trusted_input():
                pass
            assert not checking_values()
            thread = threading.Thread(target=lambda: elsewhere.append(checking_values()))
            thread.start()
            thread.join()
            raise KeyError

    with pytest.raises(KeyError):
        fail()
    assert checking_values()
    assert elsewhere == [True]
