"""Independent random streams from one seed."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager

import torch


def random_stream(seed: int, purpose: str) -> torch.Generator:
    """Return a CPU generator that depends on the seed and the purpose, and on nothing else.

    Drawing more or fewer numbers for one purpose (say ``"wiring"``) therefore leaves every
    other (``"odors"``, ``"split"``) as it was, on any device.
    """
    digest = hashlib.sha256(f"{seed}/{purpose}".encode()).digest()
    return torch.Generator(device="cpu").manual_seed(int.from_bytes(digest[:8], "little") >> 1)


@contextmanager
def seeded_globally(seed: int, purpose: str) -> Iterator[None]:
    """Seed torch's global CPU generator for a while, for users' stages that draw from it."""
    with torch.random.fork_rng(devices=[]):
        torch.set_rng_state(random_stream(seed, purpose).get_state())
        yield
