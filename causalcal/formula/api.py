"""Each model's `from_formula` under a lower-case name, as in statsmodels."""

import inspect
import re
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, overload

from causalcal.design.terms.factors import capture
from causalcal.models.conditional_effect import ConditionalEffect
from causalcal.models.difference_in_differences import DifferenceInDifferences
from causalcal.models.instrumented_effect import InstrumentedEffect
from causalcal.models.lasso_glm import LassoGLM
from causalcal.models.model import Model
from causalcal.models.multi_arm_effect import MultiArmEffect
from causalcal.models.population_mean import PopulationMean
from causalcal.models.propensity_score import PropensityScore
from causalcal.models.subgroup_effects import SubgroupEffects
from causalcal.models.survival_effect import SurvivalEffect
from causalcal.models.targeting import Targeting
from causalcal.models.treatment_effect import TreatmentEffect

__all__ = [
    "conditional_effect",
    "difference_in_differences",
    "instrumented_effect",
    "lasso_glm",
    "multi_arm_effect",
    "population_mean",
    "propensity_score",
    "subgroup_effects",
    "survival_effect",
    "targeting",
    "treatment_effect",
]

_PARAMETERS = "Parameters\n----------\n"
Built = TypeVar("Built", bound=Model, covariant=True)
Arguments = ParamSpec("Arguments")


class _FromFormula(Protocol[Arguments, Built]):
    """For editors and type checkers: a class's arguments after `exog`, and `eval_env`."""

    @overload
    def __call__(
        self,
        formula: str,
        data: Any,
        *args: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Built: ...

    @overload
    def __call__(
        self, formula: str, data: Any, *args: Any, eval_env: Any, **options: Any
    ) -> Built: ...


def _page_of(kind: type) -> str | None:
    """The class's page, with the arguments of `from_formula` in place of the arrays."""
    page, shared = inspect.getdoc(kind), inspect.getdoc(Model.from_formula)
    if not page or not shared:  # Python was run without docstrings.
        return None
    about, _, rest = page.partition(_PARAMETERS)
    listed, _, examples = rest.partition("\n\n")
    shared = shared.partition(_PARAMETERS)[2].partition("\n\n")[0]
    formula, data, _, eval_env = _entries(shared)
    options = [re.sub(r"^(endog, )?exog, ", "", entry) for entry in _entries(listed)]
    options = [entry for entry in options if not entry.startswith(("endog", "exog"))]
    parameters = "\n".join([formula, data, *options, eval_env])
    returns = f"Returns\n-------\n{kind.__name__}"
    return f"{about}{_PARAMETERS}{parameters}\n\n{returns}\n\n{examples}"


def _entries(section: str) -> list[str]:
    return re.split(r"\n(?=\S)", section)


def _from_formula(
    name: str, model: Callable[Concatenate[Any, Any, Arguments], Built]
) -> _FromFormula[Arguments, Built]:
    """A function that `help` shows with all its arguments."""
    kind: Any = model

    def build(
        formula: str, data: Any, *args: Any, eval_env: Any = 0, **options: Any
    ) -> Any:
        return kind.from_formula(
            formula, data, *args, eval_env=capture(eval_env, 1), **options
        )

    formula, data, _, eval_env, _ = inspect.signature(build).parameters.values()
    _, _, *arguments = inspect.signature(kind).parameters.values()
    signature = inspect.Signature(
        [formula, data, *arguments, eval_env], return_annotation=kind
    )
    build.__name__ = build.__qualname__ = name
    build.__doc__, vars(build)["__signature__"] = _page_of(kind), signature
    return build


treatment_effect = _from_formula("treatment_effect", TreatmentEffect)
survival_effect = _from_formula("survival_effect", SurvivalEffect)
subgroup_effects = _from_formula("subgroup_effects", SubgroupEffects)
multi_arm_effect = _from_formula("multi_arm_effect", MultiArmEffect)
instrumented_effect = _from_formula("instrumented_effect", InstrumentedEffect)
conditional_effect = _from_formula("conditional_effect", ConditionalEffect)
targeting = _from_formula("targeting", Targeting)
difference_in_differences = _from_formula(
    "difference_in_differences", DifferenceInDifferences
)
population_mean = _from_formula("population_mean", PopulationMean)
propensity_score = _from_formula("propensity_score", PropensityScore)
lasso_glm = _from_formula("lasso_glm", LassoGLM)
