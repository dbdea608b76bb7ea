"""Each model's `from_formula` under a lower-case name, as in statsmodels."""

from causalcal.models.lasso_glm import LassoGLM
from causalcal.models.population_mean import PopulationMean
from causalcal.models.propensity_score import PropensityScore
from causalcal.models.treatment_effect import TreatmentEffect

treatment_effect = TreatmentEffect.from_formula
propensity_score = PropensityScore.from_formula
lasso_glm = LassoGLM.from_formula
population_mean = PopulationMean.from_formula

__all__ = ["lasso_glm", "population_mean", "propensity_score", "treatment_effect"]
