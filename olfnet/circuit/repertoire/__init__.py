"""How strongly each odorant binds each receptor.

Start with ``affinities``, which has the record and the dense repertoires; ``sparse`` has those in
which an odorant binds few receptors. Measured ones are in ``olfnet.data``.
"""

from olfnet.circuit.repertoire.affinities import (
    Repertoire,
    power_law_repertoire,
    uniform_repertoire,
)
from olfnet.circuit.repertoire.sparse import Distribution, sparse_repertoire, sparse_sensitivity

__all__ = [
    "Distribution",
    "Repertoire",
    "power_law_repertoire",
    "sparse_repertoire",
    "sparse_sensitivity",
    "uniform_repertoire",
]
