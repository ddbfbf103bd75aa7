"""Tables, published data sets and classification tasks."""

from olfnet.data.connectome import connectome_expansion, shuffle_wiring
from olfnet.data.detection import binomial_mixtures, detection_mixtures, detection_task
from olfnet.data.dose_response import DoseResponse, fit_dose_response
from olfnet.data.measured import knaden_valence_task, odorant_identity_task, table_task
from olfnet.data.names import match_names
from olfnet.data.plume import plume_task
from olfnet.data.published import (
    load_hallem,
    load_hallem_dilutions,
    load_knaden,
    load_si,
    load_zheng,
)
from olfnet.data.receptors import hallem2006_repertoire, si2019_repertoire, table_repertoire
from olfnet.data.recordings import Plume, Recording, load_plume, load_recording
from olfnet.data.synthetic import synthetic_task
from olfnet.data.table import read_table
from olfnet.data.task import CrossValidation, Task
from olfnet.data.trace import Trace, read_trace

__all__ = [
    "CrossValidation",
    "DoseResponse",
    "Plume",
    "Recording",
    "Task",
    "Trace",
    "binomial_mixtures",
    "connectome_expansion",
    "detection_mixtures",
    "detection_task",
    "fit_dose_response",
    "hallem2006_repertoire",
    "knaden_valence_task",
    "load_hallem",
    "load_hallem_dilutions",
    "load_knaden",
    "load_plume",
    "load_recording",
    "load_si",
    "load_zheng",
    "match_names",
    "odorant_identity_task",
    "plume_task",
    "read_table",
    "read_trace",
    "shuffle_wiring",
    "si2019_repertoire",
    "synthetic_task",
    "table_repertoire",
    "table_task",
]
