"""Treatment effects by regularized calibrated estimation."""

import sys as _sys

from causalcal import datasets, simulation
from causalcal._version import __version__ as __version__
from causalcal.design.terms.factors import hinge
from causalcal.errors import (
    AdjustmentWarning,
    DataWarning,
    InputError,
    NoSolutionError,
    OverlapWarning,
)
from causalcal.models.conditional_effect import ConditionalEffect
from causalcal.models.difference_in_differences import DifferenceInDifferences
from causalcal.models.instrumented_effect import InstrumentedEffect
from causalcal.models.lasso_glm import LassoGLM
from causalcal.models.multi_arm_effect import MultiArmEffect
from causalcal.models.population_mean import PopulationMean
from causalcal.models.propensity_score import PropensityScore
from causalcal.models.subgroup_effects import SubgroupEffects
from causalcal.models.survival_effect import SurvivalEffect
from causalcal.models.targeting import Targeting
from causalcal.models.treatment_effect import TreatmentEffect
from causalcal.results.base import load
from causalcal.results.combining import combine
from causalcal.results.pooling import pool

# Where the first release defined the models. Its pickles of these classes name those places.
for _name in ("effects", "single"):
    _sys.modules[f"causalcal.models.{_name}"] = _sys.modules[__name__]
    setattr(_sys.modules["causalcal.models"], _name, _sys.modules[__name__])

__all__ = [
    "AdjustmentWarning",
    "ConditionalEffect",
    "DataWarning",
    "DifferenceInDifferences",
    "InputError",
    "InstrumentedEffect",
    "LassoGLM",
    "MultiArmEffect",
    "NoSolutionError",
    "OverlapWarning",
    "PopulationMean",
    "PropensityScore",
    "SubgroupEffects",
    "SurvivalEffect",
    "Targeting",
    "TreatmentEffect",
    "combine",
    "datasets",
    "hinge",
    "load",
    "pool",
    "simulation",
]
