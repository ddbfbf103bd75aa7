"""Stage 3: the synapses from projection neurons to Kenyon cells.

Start with ``drive``, which every expansion gives, and ``sparse``, the default wiring.
"""

from olfnet.circuit.expansion.bernoulli import BernoulliExpansion
from olfnet.circuit.expansion.drive import Drive
from olfnet.circuit.expansion.excitatory import ExcitatoryExpansion
from olfnet.circuit.expansion.learned import LearnedExpansion
from olfnet.circuit.expansion.sparse import NoExpansion, RandomExpansion, SparseExpansion
from olfnet.circuit.expansion.structured import StructuredExpansion, Weights

__all__ = [
    "BernoulliExpansion",
    "Drive",
    "ExcitatoryExpansion",
    "LearnedExpansion",
    "NoExpansion",
    "RandomExpansion",
    "SparseExpansion",
    "StructuredExpansion",
    "Weights",
]
