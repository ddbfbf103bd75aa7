"""Published measurements: found in OLFNET_DATA, or downloaded once and checked."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from olfnet.core.errors import InputError
from olfnet.data.measurements.aliases import KNADEN_TO_HALLEM
from olfnet.data.tables.names import match_names, name_key
from olfnet.data.tables.reader import name_rows, numbers, read_columns, read_table

HOST = "https://raw.githubusercontent.com"
HALLEM_DILUTION = 1e-2

_INTERPRETER = (
    "YijieYin/connectome_interpreter/695c7769756010c20bbf02cf2a9d048afaf989e0"
    "/connectome_interpreter/data"
)


class _Source(NamedTuple):
    study: str
    folder: str | None = None
    sha256: str | None = None


SOURCES = {
    "Hallem_Carlson_2006_S1.csv": _Source(
        "Hallem & Carlson 2006",
        f"{_INTERPRETER}/Hallem_Carlson_2006",
        "fcf81f7b82a958b60f1afb10a25d225927a344ee2d27a8a32d583b95b323aa17",
    ),
    "Hallem_Carlson_2006_S2.csv": _Source(
        "Hallem & Carlson 2006",
        f"{_INTERPRETER}/Hallem_Carlson_2006",
        "bcae98f0043b6db4618b19ef50a654a87df43e50de6eb1414b5ccd8963b12138",
    ),
    "Knaden2012_odour_valence.csv": _Source(
        "Knaden et al. 2012",
        f"{_INTERPRETER}/Knaden2012",
        "1ca524faa14b9f1c1945f7b22c0559b27ac988caf6301bb18dfebd5f4d52e3bf",
    ),
    "log_10_EC50.csv": _Source(
        "Si et al. 2019",
        "samuellab/Larval-ORN/1618850795214b9d1649caccc5ab96fbc9ada7ba/Figure3/results",
        "0dffb0a1b37ae99091bfb27d3bdfdfef6724dfc8bd3699cf573579d52592ee39",
    ),
    "STable_201001_bouton_claw_table.csv": _Source(
        "Zheng et al. 2022",
        "bocklab/pn_kc/2f7414ae7ea5f18f1000398ef40b791b6a452d97",
        "924c98b8e2e4c0bb05dbb29cdfb394e3c26acd67360443d48cd4bb629d5f538c",
    ),
    "plume_ethyl_acetate.csv": _Source("Kadakia & Emonet 2019, Fig. 3D"),
    "ab3A_flicker.csv": _Source("S. Gorur-Shandilya's recordings"),
}


def published_path(name: str) -> Path:
    """The path of a published file, by its name.

    If ``OLFNET_DATA`` names a folder, the file must be there, and nothing is downloaded.
    Otherwise it is fetched once into the user's cache, and checked against its SHA-256.
    """
    name = list(SOURCES)[match_names([name], list(SOURCES), "file", "published data")[0]]
    source = SOURCES[name]
    url = f"{HOST}/{source.folder}/{name}"
    what = f"{name} ({source.study}; {url if source.folder else 'it cannot be downloaded'})"
    if folder := os.environ.get("OLFNET_DATA"):
        if not (path := Path(folder).expanduser() / name).is_file():
            raise InputError(f"put {what} in {path.parent}, the folder that OLFNET_DATA names")
        return path
    remedy = f"put {what} in a folder, and set OLFNET_DATA to that folder"
    if source.folder is None:
        raise InputError(remedy)
    import pooch  # slow to import, and seldom needed

    try:
        download = pooch.HTTPDownloader(timeout=20)
        cache = pooch.os_cache("olfnet")
        return Path(pooch.retrieve(url, source.sha256, name, cache, downloader=download))
    except OSError as error:
        raise InputError(f"the download failed ({type(error).__name__}); {remedy}") from error
    except ValueError as error:
        raise InputError(f"the download has the wrong SHA-256; {remedy}") from error


def load_hallem() -> tuple[pd.DataFrame, pd.Series]:
    """Hallem & Carlson 2006, Table S1, in Hz at a dilution of 1e-2.

    Returns rates above spontaneous ``(odorant, receptor)``, and the spontaneous rates.
    """
    path = published_path("Hallem_Carlson_2006_S1.csv")
    table = numbers(read_table(path), path)
    (row,) = match_names(["spontaneous firing rate"], list(table.index), "row", path)
    return table.drop(index=table.index[row]), table.iloc[row]


def load_hallem_dilutions() -> pd.DataFrame:
    """Hallem & Carlson 2006, Table S2: rates above spontaneous in Hz, a row for each stimulus.

    The column ``dilution`` is its log10, and NaN for undiluted fruit.
    """
    path = published_path("Hallem_Carlson_2006_S2.csv")
    return numbers(name_rows(read_columns(path), path), path, allow_missing=True)


def load_knaden() -> pd.DataFrame:
    """Knaden et al. 2012: ``attraction`` and its ``p_value``, under Hallem & Carlson's names."""
    path = published_path("Knaden2012_odour_valence.csv")
    table = read_table(path, text=["CAS number"])
    wanted = ["Attraction index", "Level of significance"]
    table = numbers(table.iloc[:, match_names(wanted, list(table.columns), "column", path)], path)
    odorants = list(load_hallem()[0].index)
    spelling = {_letters(name): name for name in odorants}
    spelling |= {_letters(alias): name for alias, name in KNADEN_TO_HALLEM.items()}
    names = [spelling.get(_letters(name), name) for name in table.index]
    index = [odorants[position] for position in match_names(names, odorants, "odorant", path)]
    return pd.DataFrame(table.to_numpy(), index, ["attraction", "p_value"])


def _letters(name: str) -> str:
    return re.sub(r"\W", "", name_key(name))


def load_si() -> pd.DataFrame:
    """Si et al. 2019: log10 EC50 ``(odorant, receptor)`` of larval ORNs; NaN is no response."""
    path = published_path("log_10_EC50.csv")
    return numbers(read_table(path), path, allow_missing=True)


def load_zheng() -> pd.DataFrame:
    """Zheng et al. 2022: the number of claws ``(kc, glomerulus)``."""
    path = published_path("STable_201001_bouton_claw_table.csv")
    table = read_columns(path, text=lambda heading: True)
    columns = match_names(["kc_skid", "pn_type"], list(table.columns), "column", path)
    return pd.crosstab(*(table.iloc[:, column] for column in columns)).astype(float)
