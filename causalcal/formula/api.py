"""Each model's `from_formula` under a lower-case name, as in statsmodels."""

from causalcal.models.instrumented_effect import InstrumentedEffect
from causalcal.models.lasso_glm import LassoGLM
from causalcal.models.multi_arm_effect import MultiArmEffect
from causalcal.models.population_mean import PopulationMean
from causalcal.models.propensity_score import PropensityScore
from causalcal.models.subgroup_effects import SubgroupEffects
from causalcal.models.treatment_effect import TreatmentEffect

treatment_effect = TreatmentEffect.from_formula
propensity_score = PropensityScore.from_formula
lasso_glm = LassoGLM.from_formula
population_mean = PopulationMean.from_formula
subgroup_effects = SubgroupEffects.from_formula
multi_arm_effect = MultiArmEffect.from_formula
instrumented_effect = InstrumentedEffect.from_formula

__all__ = [
    "instrumented_effect",
    "lasso_glm",
    "multi_arm_effect",
    "population_mean",
    "propensity_score",
    "subgroup_effects",
    "treatment_effect",
]
