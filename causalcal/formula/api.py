"""Each model's `from_formula` under a lower-case name, as in statsmodels.

The arguments are written out so that `help` and editors show them. A test holds them to
the classes'.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from causalcal.design.terms.factors import capture
from causalcal.models.instrumented_effect import InstrumentedEffect
from causalcal.models.lasso_glm import LassoGLM
from causalcal.models.model import Model
from causalcal.models.multi_arm_effect import MultiArmEffect
from causalcal.models.population_mean import PopulationMean
from causalcal.models.propensity_score import PropensityScore
from causalcal.models.subgroup_effects import SubgroupEffects
from causalcal.models.survival_effect import SurvivalEffect
from causalcal.models.treatment_effect import TreatmentEffect

__all__ = [
    "instrumented_effect",
    "lasso_glm",
    "multi_arm_effect",
    "population_mean",
    "propensity_score",
    "subgroup_effects",
    "survival_effect",
    "treatment_effect",
]

_PARAMETERS = "Parameters\n----------\n"

Built = TypeVar("Built", bound=Model)
Builder = TypeVar("Builder", bound=Callable[..., Any])


def _build(kind: type[Built], arguments: dict[str, Any]) -> Built:
    options: dict[str, Any] = {
        **arguments,
        "eval_env": capture(arguments["eval_env"], 2),
    }
    return kind.from_formula(**options)


def _documented(function: Builder) -> Builder:
    """Give it its class's page, with the arguments of `from_formula` in place of the arrays."""
    kind = function.__annotations__["return"]
    page, shared = inspect.getdoc(kind), inspect.getdoc(Model.from_formula)
    if not page or not shared:  # Python was run without docstrings.
        return function
    about, _, rest = page.partition(_PARAMETERS)
    own, _, examples = rest.partition("\n\n")
    shared = shared.partition(_PARAMETERS)[2].partition("\n\n")[0]
    formula, data, _, eval_env = _entries(shared)
    options = [re.sub(r"^(endog, )?exog, ", "", entry) for entry in _entries(own)]
    options = [entry for entry in options if not entry.startswith(("endog", "exog"))]
    parameters = "\n".join([formula, data, *options, eval_env])
    returns = f"Returns\n-------\n{kind.__name__}"
    function.__doc__ = f"{about}{_PARAMETERS}{parameters}\n\n{returns}\n\n{examples}"
    return function


def _entries(section: str) -> list[str]:
    return re.split(r"\n(?=\S)", section)


@_documented
def treatment_effect(
    formula: str,
    data: Any,
    treatment: Any,
    *,
    treated: Any = None,
    family: Any = "gaussian",
    exposure: Any = None,
    keep: Any = None,
    interactions: bool = False,
    min_nonzero: float = 0,
    weights: Any = None,
    freq_weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    missing: str | None = None,
    subset: Any = None,
    missing_outcome: str = "drop",
    eval_env: Any = 0,
) -> TreatmentEffect:
    return _build(TreatmentEffect, locals())


@_documented
def survival_effect(
    formula: str,
    data: Any,
    treatment: Any,
    status: Any,
    horizon: Any,
    *,
    event: Any = None,
    censored: Any = None,
    treated: Any = None,
    keep: Any = None,
    interactions: bool = False,
    min_nonzero: float = 0,
    weights: Any = None,
    freq_weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    missing: str | None = None,
    subset: Any = None,
    eval_env: Any = 0,
) -> SurvivalEffect:
    return _build(SurvivalEffect, locals())


@_documented
def subgroup_effects(
    formula: str,
    data: Any,
    treatment: Any,
    by: Any,
    *,
    treated: Any = None,
    family: Any = "gaussian",
    exposure: Any = None,
    keep: Any = None,
    interactions: bool = False,
    min_nonzero: float = 0,
    weights: Any = None,
    freq_weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    missing: str | None = None,
    subset: Any = None,
    missing_outcome: str = "drop",
    eval_env: Any = 0,
) -> SubgroupEffects:
    return _build(SubgroupEffects, locals())


@_documented
def multi_arm_effect(
    formula: str,
    data: Any,
    treatment: Any,
    *,
    reference: Any = None,
    family: Any = "gaussian",
    exposure: Any = None,
    keep: Any = None,
    interactions: bool = False,
    min_nonzero: float = 0,
    weights: Any = None,
    freq_weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    missing: str | None = None,
    subset: Any = None,
    missing_outcome: str = "drop",
    eval_env: Any = 0,
) -> MultiArmEffect:
    return _build(MultiArmEffect, locals())


@_documented
def instrumented_effect(
    formula: str,
    data: Any,
    treatment: Any,
    instrument: Any,
    *,
    treated: Any = None,
    encouraged: Any = None,
    family: Any = "gaussian",
    exposure: Any = None,
    keep: Any = None,
    interactions: bool = False,
    min_nonzero: float = 0,
    weights: Any = None,
    freq_weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    missing: str | None = None,
    subset: Any = None,
    eval_env: Any = 0,
) -> InstrumentedEffect:
    return _build(InstrumentedEffect, locals())


@_documented
def population_mean(
    formula: str,
    data: Any,
    *,
    family: Any = "gaussian",
    exposure: Any = None,
    keep: Any = None,
    interactions: bool = False,
    min_nonzero: float = 0,
    weights: Any = None,
    freq_weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    missing: str | None = None,
    subset: Any = None,
    eval_env: Any = 0,
) -> PopulationMean:
    return _build(PopulationMean, locals())


@_documented
def propensity_score(
    formula: str,
    data: Any,
    *,
    treated: Any = None,
    keep: Any = None,
    interactions: bool = False,
    min_nonzero: float = 0,
    weights: Any = None,
    freq_weights: Any = None,
    cluster: Any = None,
    missing: str | None = None,
    subset: Any = None,
    eval_env: Any = 0,
) -> PropensityScore:
    return _build(PropensityScore, locals())


@_documented
def lasso_glm(
    formula: str,
    data: Any,
    *,
    family: Any = "gaussian",
    var_weights: Any = None,
    exposure: Any = None,
    keep: Any = None,
    interactions: bool = False,
    min_nonzero: float = 0,
    weights: Any = None,
    freq_weights: Any = None,
    cluster: Any = None,
    missing: str | None = None,
    subset: Any = None,
    eval_env: Any = 0,
) -> LassoGLM:
    return _build(LassoGLM, locals())
