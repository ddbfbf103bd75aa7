"""Independent random streams from one seed."""

import hashlib

import torch


def random_stream(seed: int, purpose: str) -> torch.Generator:
    """Return a CPU generator that depends on the seed and the purpose, and on nothing else.

    Drawing more or fewer numbers for one purpose (say ``"wiring"``) therefore leaves every
    other (``"odors"``, ``"split"``) as it was, on any device.
    """
    digest = hashlib.sha256(f"{seed}/{purpose}".encode()).digest()
    return torch.Generator(device="cpu").manual_seed(int.from_bytes(digest[:8], "little") >> 1)
