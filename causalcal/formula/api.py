"""Each model's `from_formula` under a lower-case name, as in statsmodels.

The arguments are written out so that `help` and editors show them. A test holds them to
the classes'.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from causalcal.models.instrumented_effect import InstrumentedEffect
from causalcal.models.lasso_glm import LassoGLM
from causalcal.models.model import Model
from causalcal.models.multi_arm_effect import MultiArmEffect
from causalcal.models.population_mean import PopulationMean
from causalcal.models.propensity_score import PropensityScore
from causalcal.models.subgroup_effects import SubgroupEffects
from causalcal.models.treatment_effect import TreatmentEffect
from causalcal.terms.factors import capture

__all__ = [
    "instrumented_effect",
    "lasso_glm",
    "multi_arm_effect",
    "population_mean",
    "propensity_score",
    "subgroup_effects",
    "treatment_effect",
]

Built = TypeVar("Built", bound=Model)
Function = TypeVar("Function", bound=Callable[..., Any])


def _build(kind: type[Built], arguments: dict[str, Any]) -> Built:
    options: dict[str, Any] = {
        **arguments,
        "eval_env": capture(arguments["eval_env"], 2),
    }
    return kind.from_formula(**options)


def _documented(function: Function) -> Function:
    """With the parameters of `from_formula`, and those of the class but for the arrays."""
    own, shared = (
        re.split(
            r"\n(?=\S)", (inspect.getdoc(source) or "").partition("\n\nExamples")[0]
        )
        for source in (function.__annotations__["return"], Model.from_formula)
    )
    entries = [re.sub(r"^endog, exog, ", "", entry) for entry in own]
    entries = [entry for entry in entries if not entry.startswith(("endog", "exog"))]
    if "----------" in entries:
        start, (formula, data, _, eval_env) = (
            entries.index("----------") + 1,
            shared[-4:],
        )
        function.__doc__ = "\n".join(
            [*entries[:start], formula, data, *entries[start:], eval_env]
        )
    return function


@_documented
def treatment_effect(
    formula: str,
    data: Any,
    treatment: Any,
    *,
    treated: Any = None,
    family: Any = "gaussian",
    keep: Any = None,
    interactions: bool = False,
    min_nonzero: float = 0,
    weights: Any = None,
    freq_weights: Any = None,
    cluster: Any = None,
    missing: str | None = None,
    subset: Any = None,
    missing_outcome: str = "drop",
    eval_env: Any = 0,
) -> TreatmentEffect:
    return _build(TreatmentEffect, locals())


@_documented
def subgroup_effects(
    formula: str,
    data: Any,
    treatment: Any,
    by: Any,
    *,
    treated: Any = None,
    family: Any = "gaussian",
    keep: Any = None,
    interactions: bool = False,
    min_nonzero: float = 0,
    weights: Any = None,
    freq_weights: Any = None,
    cluster: Any = None,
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
    keep: Any = None,
    interactions: bool = False,
    min_nonzero: float = 0,
    weights: Any = None,
    freq_weights: Any = None,
    cluster: Any = None,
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
    keep: Any = None,
    interactions: bool = False,
    min_nonzero: float = 0,
    weights: Any = None,
    freq_weights: Any = None,
    cluster: Any = None,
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
    keep: Any = None,
    interactions: bool = False,
    min_nonzero: float = 0,
    weights: Any = None,
    freq_weights: Any = None,
    cluster: Any = None,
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
