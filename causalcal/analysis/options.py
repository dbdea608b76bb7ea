"""Check the arguments that the models share."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from causalcal._types import Floats
from causalcal.analysis.choices import Choices
from causalcal.analysis.folds import LEAVE_ONE_OUT
from causalcal.errors import InputError, check_count, check_option, show
from causalcal.inference.estimands import Question
from causalcal.inference.fitted import Penalties
from causalcal.inference.methods import METHODS
from causalcal.solvers.fitter import Settings
from causalcal.solvers.lasso.fit import Penalty
from causalcal.solvers.lasso.losses import FAMILIES, Family
from causalcal.solvers.lasso.quadratic import SOLVERS
from causalcal.solvers.lasso.search import DEFAULT_GRID
from causalcal.solvers.task import Role

_ROLES: tuple[Role, ...] = ("propensity", "outcome")
# The curve of leave-one-out jumps as columns enter, so `fit_adaptive` follows it further.
_PATIENCE = 4
_CANONICAL_LINKS = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}


@dataclass(frozen=True)
class Options:
    """The arguments of one call of `fit`."""

    method: str
    penalties: Penalties
    cov_type: str
    cv: Any
    seed: int
    settings: Settings
    adaptive: bool = False
    trim: float | str | None = None
    choices: Choices = field(default_factory=Choices)

    def __post_init__(self) -> None:
        check_option("method", self.method, METHODS)
        check_option("cov_type", self.cov_type, ("plugin", "HC3"))

    def used_by(self, question: Question) -> list[Penalty]:
        """The penalties of the fits that a question needs."""
        return [
            p for pair in question.pairs for p in self.penalties[pair.source].values()
        ]


def adaptive_options(
    arms: int,
    cv: Any,
    seed: int,
    cov_type: str,
    n_jobs: int | None,
    progress: bool | None,
) -> Options:
    """Those of `fit_adaptive`."""
    settings = Settings(
        DEFAULT_GRID,
        _PATIENCE,
        "active-set",
        n_jobs,
        progress,
        tunable=False,
        adaptive=True,
    )
    return Options(
        method="rcal",
        penalties=penalties_of("cv", (), arms=arms),
        cov_type=cov_type,
        cv=LEAVE_ONE_OUT if isinstance(cv, str) and cv == "loo" else cv,
        seed=check_count("seed", seed, 0),
        settings=settings,
        adaptive=True,
    )


def trim_of(trim: Any) -> float | str | None:
    if trim is None or (isinstance(trim, str) and trim == "optimal"):
        return trim
    if (
        isinstance(trim, numbers.Real)
        and not isinstance(trim, bool)
        and 0 <= float(trim) < 0.5
    ):
        return float(trim)
    raise InputError(
        f"trim must be 'optimal', or a number from 0 to below 0.5, not {show(trim)}. "
        "trim=0.1 keeps the rows with a propensity score from 0.1 to 0.9."
    )


def family_of(family: Any, exposure: Any) -> Family:
    """A family from its name, or from statsmodels' object for it."""
    if type(family).__module__.startswith("statsmodels") or isinstance(family, type):
        name = (family if isinstance(family, type) else type(family)).__name__.lower()
        check_option("family", name, FAMILIES)
        link = (
            _CANONICAL_LINKS[name]
            if isinstance(family, type)
            else type(family.link).__name__
        )
        if link.lower() != _CANONICAL_LINKS[name]:
            raise InputError(
                f"The {name} family has the link {link}, but the method needs the "
                f"canonical link, {_CANONICAL_LINKS[name]}. Use family={name!r}."
            )
        family = name
    check_option("family", family, FAMILIES)
    if exposure is not None and family != "poisson":
        raise InputError(
            f"exposure is the time over which events were counted, so it needs "
            f"family='poisson', and not {family!r}. For the time to one event, use "
            "SurvivalEffect."
        )
    return FAMILIES[family]


def _one_penalty(value: Any) -> Penalty:
    if isinstance(value, str) and value in ("cv", "cv1se"):
        return value
    if (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and 0 <= float(value) < math.inf
    ):
        return float(value)
    raise InputError(
        f"A penalty must be 'cv', 'cv1se' or a number of at least 0, not {show(value)}."
    )


def penalties_of(
    penalty: Any, shared: tuple[str, ...], single: bool = False, arms: int = 2
) -> Penalties:
    """By arm, the penalty of each role. The roles in `shared` have only one fit."""
    if not isinstance(penalty, Mapping):
        value = _one_penalty(penalty)
        if not single and not isinstance(value, str) and value > 0:
            raise InputError(
                f"penalty={value:g} is ambiguous, because the propensity and outcome "
                "penalties have different units. Name the fit, as in "
                f"penalty={{'propensity': {value:g}, 'outcome': 'cv'}}."
            )
        penalty = dict.fromkeys(_ROLES, value)
    for key in penalty:
        check_option("penalty key", key, _ROLES)
    penalties: dict[int, dict[Role, Penalty]] = {arm: {} for arm in range(arms)}
    for role in _ROLES:
        given = penalty.get(role, "cv")
        paired = isinstance(given, list | tuple) or np.ndim(given) == 1
        if paired and (role in shared or len(given) != arms):
            takes = f"one for each of the {arms} arms"
            if role in shared:
                takes = "one penalty, as there is one such fit"
            elif arms == 2:
                takes = "a pair, for arms 0 and 1"
            raise InputError(f"penalty[{role!r}] is {show(given)}, but takes {takes}.")
        for arm, value in enumerate(given if paired else [given] * arms):
            penalties[arm][role] = _one_penalty(value)
    return penalties


def settings_of(
    grid: Any,
    patience: int | None,
    solver: str,
    n_jobs: int | None,
    progress: bool | None,
) -> Settings:
    check_option("solver", solver, SOLVERS)
    patience = None if patience is None else check_count("patience", patience, 1)
    return Settings(_grid_of(grid), patience, solver, n_jobs, progress)


def _grid_of(grid: Any) -> Floats:
    """The ratios to the largest useful penalty, falling."""
    if grid is None:
        return DEFAULT_GRID
    try:
        ratios = np.asarray(grid, dtype=float)
    except (TypeError, ValueError):
        ratios = np.zeros(0)
    if ratios.ndim != 1 or not len(ratios) or not np.all((ratios > 0) & (ratios <= 1)):
        raise InputError(
            "grid must be a list of ratios to the largest useful penalty, each above 0 "
            f"and at most 1, such as 2.0 ** -np.arange(11). It is {show(grid)}."
        )
    return np.unique(ratios)[::-1]
