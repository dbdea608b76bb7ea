"""Treatment effects by regularized calibrated estimation."""

from causalcal import datasets, simulation
from causalcal.errors import DataWarning, InputError, NoSolutionError, OverlapWarning
from causalcal.models.effects import PopulationMean, TreatmentEffect
from causalcal.models.single import LassoGLM, PropensityScore
from causalcal.results.base import load

__version__ = "0.1.0"

__all__ = [
    "DataWarning",
    "InputError",
    "LassoGLM",
    "NoSolutionError",
    "OverlapWarning",
    "PopulationMean",
    "PropensityScore",
    "TreatmentEffect",
    "datasets",
    "load",
    "simulation",
]
