"""The stages of the circuit, each a plain ``nn.Module``."""

from olfnet.circuit.blueprint import Blueprint
from olfnet.circuit.checker import check_stage
from olfnet.circuit.circuit import STAGES, Circuit, CircuitResponse
from olfnet.circuit.dilution import DilutedORN
from olfnet.circuit.dynamics import ORNResponse, ORNState
from olfnet.circuit.elimination import GatedElimination, GatedNetwork, NoElimination
from olfnet.circuit.encoders import BinaryEncoder, CompetitiveEncoder, LinearEncoder
from olfnet.circuit.expansion import Drive, NoExpansion, RandomExpansion, SparseExpansion
from olfnet.circuit.nln import AdaptiveNLN
from olfnet.circuit.noise import GaussianNoise, PoissonNoise
from olfnet.circuit.normalization import (
    DivisiveNormalization,
    FeedforwardNormalization,
    NoNormalization,
)
from olfnet.circuit.orn import AdaptiveORN, FixedORN
from olfnet.circuit.pooling import GlomerularPooling
from olfnet.circuit.random_network import BernoulliExpansion, SaturatingElimination
from olfnet.circuit.readout import SoftmaxReadout
from olfnet.circuit.repertoire import Repertoire, power_law_repertoire, uniform_repertoire
from olfnet.circuit.sensitivity import Distribution, sparse_repertoire, sparse_sensitivity
from olfnet.circuit.spiking import AdaptiveSpiking
from olfnet.circuit.structured import (
    FixedPoint,
    StructuredElimination,
    StructuredExpansion,
    Weights,
)
from olfnet.circuit.transduction import KineticORN, KineticResponse, KineticState

__all__ = [
    "STAGES",
    "AdaptiveNLN",
    "AdaptiveORN",
    "AdaptiveSpiking",
    "BernoulliExpansion",
    "BinaryEncoder",
    "Blueprint",
    "Circuit",
    "CircuitResponse",
    "CompetitiveEncoder",
    "DilutedORN",
    "Distribution",
    "DivisiveNormalization",
    "Drive",
    "FeedforwardNormalization",
    "FixedORN",
    "FixedPoint",
    "GatedElimination",
    "GatedNetwork",
    "GaussianNoise",
    "GlomerularPooling",
    "KineticORN",
    "KineticResponse",
    "KineticState",
    "LinearEncoder",
    "NoElimination",
    "NoExpansion",
    "NoNormalization",
    "ORNResponse",
    "ORNState",
    "PoissonNoise",
    "RandomExpansion",
    "Repertoire",
    "SaturatingElimination",
    "SoftmaxReadout",
    "SparseExpansion",
    "StructuredElimination",
    "StructuredExpansion",
    "Weights",
    "check_stage",
    "power_law_repertoire",
    "sparse_repertoire",
    "sparse_sensitivity",
    "uniform_repertoire",
]
