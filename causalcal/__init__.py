"""Treatment effects by regularized calibrated estimation."""

from causalcal import datasets, simulation
from causalcal._version import __version__ as __version__
from causalcal.errors import DataWarning, InputError, NoSolutionError, OverlapWarning
from causalcal.models.lasso_glm import LassoGLM
from causalcal.models.population_mean import PopulationMean
from causalcal.models.propensity_score import PropensityScore
from causalcal.models.treatment_effect import TreatmentEffect
from causalcal.results.base import load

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
