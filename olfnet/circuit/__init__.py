"""The stages of the circuit, each a plain ``nn.Module``."""

from olfnet.circuit.blueprint import Blueprint
from olfnet.circuit.circuit import STAGES, Circuit
from olfnet.circuit.elimination import GatedElimination, GatedNetwork, NoElimination
from olfnet.circuit.expansion import Drive, NoExpansion, RandomExpansion, SparseExpansion
from olfnet.circuit.noise import GaussianNoise, PoissonNoise
from olfnet.circuit.normalization import (
    DivisiveNormalization,
    FeedforwardNormalization,
    NoNormalization,
)
from olfnet.circuit.orn import AdaptiveORN, FixedORN
from olfnet.circuit.readout import SoftmaxReadout
from olfnet.circuit.repertoire import Repertoire, power_law_repertoire, uniform_repertoire

__all__ = [
    "STAGES",
    "AdaptiveORN",
    "Blueprint",
    "Circuit",
    "DivisiveNormalization",
    "Drive",
    "FeedforwardNormalization",
    "FixedORN",
    "GatedElimination",
    "GatedNetwork",
    "GaussianNoise",
    "NoElimination",
    "NoExpansion",
    "NoNormalization",
    "PoissonNoise",
    "RandomExpansion",
    "Repertoire",
    "SoftmaxReadout",
    "SparseExpansion",
    "power_law_repertoire",
    "uniform_repertoire",
]
