"""Refuse work that cannot fit in memory before it starts."""

from pathlib import Path

import psutil

from olfnet.core.errors import InputError


def memory_limit() -> int:
    """Bytes that this process may use: the machine's, or less under a cgroup (SLURM, Docker)."""
    limits = [psutil.virtual_memory().total]
    try:
        own = Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2]
        group = Path("/sys/fs/cgroup" + own)
        for file in (folder / "memory.max" for folder in (group, *group.parents)):
            if file.exists() and (text := file.read_text().strip()).isdigit():
                limits.append(int(text))
    except OSError:
        pass  # no cgroups on this system
    return int(min(limits))


def check_memory(what: str, n_bytes: float) -> None:
    """Refuse ``what`` if it needs more bytes than this process can have."""
    if n_bytes > 2**28 and n_bytes > (limit := memory_limit()):
        raise InputError(
            f"{what} would need about {n_bytes / 1e9:,.0f} GB of memory, "
            f"and there are {limit / 1e9:,.0f} GB"
        )
