"""How strongly each odorant binds each receptor.

Start with ``affinities``, which has the record and the dense repertoires; ``sparse`` has those in
which an odorant binds few receptors, and ``kadakia2019`` the preset of that paper. Measured ones
are in ``olfnet.data``.
"""

from olfnet.circuit.repertoire.affinities import (
    Repertoire,
    power_law_repertoire,
    uniform_repertoire,
)
from olfnet.circuit.repertoire.kadakia2019 import kadakia2019_repertoire
from olfnet.circuit.repertoire.sparse import Distribution, sparse_repertoire, sparse_sensitivity

__all__ = [
    "Distribution",
    "Repertoire",
    "kadakia2019_repertoire",
    "power_law_repertoire",
    "sparse_repertoire",
    "sparse_sensitivity",
    "uniform_repertoire",
]
