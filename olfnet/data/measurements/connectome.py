"""Measured wiring from PNs to KCs, joined to the receptors by glomerulus."""

import logging
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from olfnet.circuit.blueprint import Blueprint
from olfnet.core.checks import check_choice
from olfnet.core.errors import InputError
from olfnet.core.memory import check_memory
from olfnet.data.measurements.aliases import HALLEM_GLOMERULI
from olfnet.data.measurements.published import published_path
from olfnet.data.tables.headings import is_note
from olfnet.data.tables.names import (
    check_unique,
    counted,
    distinct_names,
    find_column,
    find_names,
    heading_key,
    listing,
    match_names,
    name_key,
    preferred_column,
    with_nearest,
)
from olfnet.data.tables.reader import (
    FilePath,
    as_tensor,
    is_text,
    name_rows,
    numbers,
    place,
    read_columns,
    without_notes,
)

# In order of preference, since an export often has an id and a name for each cell.
_KC = (
    *("kc", "kcid", "kcskid", "kcname", "kcnames"),
    *("post", "postid", "bodyidpost", "postrootid", "postptrootid", "target"),
)
_GLOMERULUS = ("glomerulus", "pntype", "receptor", "typepre", "pretype", "pn", "pre", "source")
_WEIGHT = ("weight", "count", "synapses", "n_synapses", "syn_count", "claws", "n_claws")
_PN_CLASS = re.compile(r"_[a-z]{1,3}\d?PN\d*$")
_N_ROUNDS = 60

logger = logging.getLogger("olfnet")


def connectome_expansion(
    receptors: Sequence[str],
    path: FilePath | None = None,
    *,
    glomeruli: FilePath | Mapping[str, Sequence[str]] | None = None,
    shuffle: bool = False,
    silence: float = 0.0,
    generator: torch.Generator | None = None,
    **options: Any,
) -> Blueprint:
    """The blueprint of a ``SparseExpansion`` with measured weights.

    A receptor drives the glomerulus of its own name, or else the adult fly's for that receptor.
    Glomeruli without a receptor are left out, as are KCs that then have no input; a notice lists
    what did not join. Each KC's weights are scaled to unit length, which is the typical length in
    a ``RandomExpansion``.

    Args:
        path: An edge list or a matrix; by default the claws of Zheng et al. 2022.
        glomeruli: Each receptor's glomeruli, or a table with columns ``receptor``, ``glomerulus``.
        shuffle: Rewire at random, keeping each KC's weights and each receptor's number of KCs.
        options: ``kc``, ``glomerulus`` and ``weight`` name an edge list's columns, and
            ``missing="zero"`` reads an empty cell as no synapse. The rest go to
            :func:`read_table`.
    """
    if not isinstance(shuffle, bool):
        raise InputError(f"shuffle must be true or false, got {shuffle!r}")
    path = published_path("STable_201001_bouton_claw_table.csv") if path is None else path
    targets = _targets(receptors, glomeruli)
    wiring = _read_wiring(path, [name for names in targets for name in names], **options)
    weight = _join(wiring, receptors, targets, path)
    if shuffle:
        if generator is None:
            raise InputError("shuffle needs a generator")
        weight = shuffle_wiring(weight, generator)
    arguments = {"weight": weight / weight.norm(dim=-1, keepdim=True), "silence": silence}
    return Blueprint("olfnet.circuit.SparseExpansion", arguments)


def shuffle_wiring(weight: Tensor, generator: torch.Generator) -> Tensor:
    """Rewire ``(kc, glomerulus)`` at random, keeping the number of partners of every cell.

    In each round the KCs pair off, and each pair deals out anew the inputs that only one of the
    two has. A KC keeps its own weights, in a random order.
    """
    draw: dict[str, Any] = {"generator": generator, "device": generator.device}
    connected = weight != 0
    n_pairs = len(weight) // 2
    for _ in range(_N_ROUNDS):
        order = torch.randperm(len(weight), **draw).to(weight.device)
        left, right = order[:n_pairs], order[n_pairs : 2 * n_pairs]
        shared, single = connected[left] & connected[right], connected[left] ^ connected[right]
        lots = torch.rand(single.shape, **draw).to(weight.device).masked_fill(~single, 2)
        dealt = lots.argsort().argsort() < (connected[left] & single).sum(-1, keepdim=True)
        connected[left], connected[right] = shared | dealt, shared | (single & ~dealt)
    mixed = weight.gather(-1, torch.rand(weight.shape, **draw).to(weight.device).argsort())
    return torch.zeros_like(weight).masked_scatter(connected, mixed[mixed != 0])


def _targets(
    receptors: Sequence[str], glomeruli: FilePath | Mapping[str, Sequence[str]] | None
) -> list[list[str]]:
    """For each receptor, the names under which the wiring may list it."""
    if glomeruli is None:
        usual = [HALLEM_GLOMERULI.get(name_key(name).removeprefix("or"), ()) for name in receptors]
        return [[name, *more] for name, more in zip(receptors, usual, strict=True)]
    if isinstance(glomeruli, Mapping):
        lists = {key: [v] if isinstance(v, str) else v for key, v in glomeruli.items()}
        pairs = [(str(key), name) for key, names in lists.items() for name in names]
    else:
        table = read_columns(glomeruli, text=lambda heading: True)
        columns = match_names(["receptor", "glomerulus"], list(table.columns), "column", glomeruli)
        pairs = list(table.iloc[:, columns].itertuples(index=False))
    targets: list[list[str]] = [[] for _ in receptors]
    found = find_names([receptor for receptor, _ in pairs], receptors)
    for position, (_, glomerulus) in zip(found, pairs, strict=True):
        if position is not None:
            targets[position].append(glomerulus)
    if unknown := [pair[0] for pair, at in zip(pairs, found, strict=True) if at is None]:
        logger.warning(f"glomeruli= has the unknown receptor {with_nearest(unknown, receptors)}")
    return targets


def _read_wiring(
    path: FilePath,
    wanted: Sequence[str],
    kc: str | None = None,
    glomerulus: str | None = None,
    weight: str | None = None,
    missing: str = "refuse",
    **options: Any,
) -> pd.DataFrame:
    """Weights ``(kc, glomerulus)``; the ``wanted`` glomeruli tell a matrix's orientation."""
    check_choice("missing", missing, ("refuse", "zero"))
    ids = {*_KC, *_GLOMERULUS, *(name_key(str(name)) for name in (kc, glomerulus) if name)}
    table = read_columns(path, text=lambda heading: heading_key(heading) in ids, **options)
    columns = list(table.columns)
    kc = find_column(columns, (), kc, "kc", path) or preferred_column(columns, _KC)
    glomerulus = find_column(columns, (), glomerulus, "glomerulus", path)
    glomerulus = glomerulus or preferred_column(columns, _GLOMERULUS)
    if kc and glomerulus and kc != glomerulus:
        weight = find_column(columns, _WEIGHT, weight, "weight", path)
        unused = [
            n for n in table if not is_text(table[n]) and not n.lower().endswith(("id", "ids"))
        ]
        if unused and not weight:
            logger.info(f"{path}: each row counts once; weight= could name {listing(unused)}")
        counts = _weights(table[[weight]], missing, path)[:, 0] if weight else 1.0
        return _from_edges(table[[kc, glomerulus]], counts, path)
    if weight or sum(is_text(table[name]) and not is_note(name) for name in table) > 1:
        raise InputError(
            f"{path} looks like an edge list; which of {listing(columns)} are kc= and glomerulus=?"
        )
    table = without_notes(name_rows(table, path), path)
    check_unique(list(table.index), "row", path)
    matrix = pd.DataFrame(_weights(table, missing, path), table.index, table.columns)
    keys = {name_key(name) for name in wanted}
    down, across = (sum(bool(_keys(name) & keys) for name in axis) for axis in matrix.axes)
    if down == across > 0:
        raise InputError(f"{path} names glomeruli along both axes; rename its KCs")
    return matrix.T if down > across else matrix


def _keys(glomerulus: str) -> set[str]:
    """The keys under which a glomerulus joins; the PN type ``DM2_lPN`` joins as ``DM2`` too."""
    return {name_key(glomerulus), name_key(_PN_CLASS.sub("", glomerulus))}


def _weights(table: pd.DataFrame, missing: str, path: FilePath) -> np.ndarray:
    values = numbers(table, path, allow_missing=True).to_numpy()
    if (gaps := np.isnan(values)).any():
        found = f"{path} lacks {counted(gaps.sum(), 'weight')}, first {place(table, gaps)}"
        if missing != "zero":
            raise InputError(f"{found}; set missing=zero if empty means no synapse")
        logger.warning(f"{found}; applied missing=zero")
    if (values < 0).any():
        raise InputError(f"{path}: the weight {place(table, values < 0)} is negative")
    return np.asarray(np.nan_to_num(values))


def _from_edges(ends: pd.DataFrame, counts: np.ndarray | float, path: FilePath) -> pd.DataFrame:
    if (blank := (ends == "").to_numpy()).any():
        raise InputError(f"{path} has no name {place(ends, blank)}")
    (row, kcs), (column, glomeruli) = (distinct_names(ends[name].to_list()) for name in ends)
    check_memory(f"the wiring of {path}", 16 * len(kcs) * len(glomeruli))
    matrix = np.zeros((len(kcs), len(glomeruli)))
    np.add.at(matrix, (row, column), counts)
    return pd.DataFrame(matrix, list(kcs), list(glomeruli))


def _join(
    wiring: pd.DataFrame, receptors: Sequence[str], targets: list[list[str]], path: FilePath
) -> Tensor:
    """Weights ``(kc, receptor)``; receptors that share a glomerulus share its weights."""
    glomeruli = list(wiring.columns)
    positions = defaultdict(list)
    for position, name in enumerate(glomeruli):
        for key in _keys(name):
            positions[key].append(position)
    drives = np.zeros((len(glomeruli), len(receptors)))
    for receptor, names in enumerate(targets):
        drives[[i for name in names for i in positions[name_key(name)]], receptor] = 1
    weight = wiring.to_numpy() @ (drives / drives.sum(1, keepdims=True).clip(min=1))
    lone = [receptors[i] for i in np.flatnonzero(~drives.any(0)).tolist()]
    if not (kept := weight.any(1)).any():
        raise InputError(
            f"{path} has no synapse for the receptors {listing(receptors)}: its glomeruli are "
            f"{listing(glomeruli)}; use repertoire=hallem2006, or pair them with glomeruli=FILE"
        )
    idle = [glomeruli[i] for i in np.flatnonzero(~drives.any(1))]
    report = [
        f"{path}: joined {len(receptors) - len(lone)} of {len(receptors)} receptors to "
        f"{len(glomeruli) - len(idle)} of {len(glomeruli)} glomeruli; "
        f"{kept.sum():,} of {len(kept):,} KCs keep an input",
        *([f"Receptors without a glomerulus: {', '.join(lone[:100])}"] if lone else []),
        *([f"Glomeruli without a receptor: {', '.join(idle[:100])}"] if idle else []),
    ]
    logger.log(logging.WARNING if lone or idle else logging.INFO, ". ".join(report))
    return as_tensor(weight[kept])
