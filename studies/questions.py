"""Write the coverage of subgroups, arms, an instrument and lost outcomes to questions.csv.

Each draw has 1,000 rows and 50 covariates, and a propensity model that is right. With a
Gaussian outcome the effects that a test compares are equal.
"""

import functools
import importlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, softmax
from scipy.stats import norm

import causalcal.formula.api as ccf
from causalcal._types import Floats
from causalcal.solvers.lasso.losses import FAMILIES
from studies.common import options, replicate, write_table

ROWS, COVARIATES, STRENGTH = 1000, 50, 2.0
FIT = {"cov_type": "HC3", "solver": "active-set", "progress": False}


class World:
    """Simulated covariates, and each row's mean outcome under any treatment."""

    def __init__(
        self, family: str, outcome: str, seed: int, rows: int, columns: int
    ) -> None:
        self.family, self.rng = FAMILIES[family], np.random.default_rng(seed)
        self.x = x = self.rng.normal(size=(columns, rows))
        bent = (x[:4] + np.maximum(x[:4] + 1, 0) ** 2 - 1.925) / 3.39
        self.level = np.array([1, 0.5, 0.25, 0.125]) @ (
            x[:4] if outcome == "right" else bent
        )
        self.score = np.array([0.5, -0.25, 0.25, 0.125]) @ x[:4]

    def mean(self, dose: Any, hidden: Any = 0) -> Floats:
        """A Gaussian outcome's effect varies with x, and averages to 0."""
        if self.family.quadratic:
            return self.level + 0.3 * dose * self.x[0] + hidden
        return self.family.mean(0.4 * (self.level + hidden + dose))

    def frame(self, mean: Floats, **roles: Any) -> pd.DataFrame:
        draws: dict[str, Callable[[Floats], Any]] = {
            "gaussian": self.rng.normal,
            "binomial": functools.partial(self.rng.binomial, 1),
            "poisson": self.rng.poisson,
        }
        y = draws[self.family.name](mean)
        return pd.DataFrame(self.x.T).add_prefix("x").assign(y=1.0 * y, **roles)

    def choose(self, logits: list[Any]) -> Any:
        shares = softmax(np.broadcast_arrays(*logits), axis=0).cumsum(axis=0)
        return (self.rng.random(len(self.score)) > shares[:-1]).sum(axis=0)


# A question gives its data, and the true effects in these rows.
Asked = tuple[pd.DataFrame, dict[str, float]]


def subgroups(w: World) -> Asked:
    t, g = w.choose([0, w.score]), w.rng.random(len(w.score)) < 0.4
    effect = np.mean(w.mean(1) - w.mean(0))
    return w.frame(w.mean(t), t=t, g=g), {"ATE[False]": effect, "ATE[True]": effect}


def arms(w: World) -> Asked:
    t = w.choose([0, w.score, 0.4 * (w.x[1] + w.x[2])])
    truth = {f"ATE[{arm}]": np.mean(w.mean(arm) - w.mean(0)) for arm in (1, 2)}
    return w.frame(w.mean(t), t=t), truth


def lost(w: World) -> Asked:
    group = w.choose([0, w.score, 0.4 * w.x[0] - 1.4, w.score - 0.4 * w.x[1] - 1.4])
    t, effect = group % 2, w.mean(1) - w.mean(0)
    data = w.frame(w.mean(t), t=t)
    truth = {"ATE": effect.mean(), "ATT": effect[t == 1].mean()}
    return data.assign(y=data.y.where(group < 2)), truth


def instrument(w: World, push: float = 2.5, confounding: float = 0.5) -> Asked:
    z, taste = w.choose([0, w.score]), w.rng.logistic(size=len(w.score))
    without, given = (taste + 0.3 * w.x[1] + push * (k - 0.5) > 0 for k in (0, 1))
    t, hidden = np.where(z, given, without), confounding * (4 * expit(taste) - 2)
    late = (w.mean(1, hidden) - w.mean(0, hidden))[given & ~without].mean()
    return w.frame(w.mean(t, hidden), t=t, z=z), {"LATE": late}


def weak(w: World) -> Asked:
    return instrument(w, 0.15, 3.0)


def sensitivity(w: World) -> Asked:
    t = w.choose([0, w.score])
    return w.frame(w.mean(t), t=t), {"ATE": 0.0}


MODELS: dict[Callable[[World], Asked], Callable[..., Any]] = {
    subgroups: functools.partial(ccf.subgroup_effects, by="g"),
    arms: ccf.multi_arm_effect,
    lost: functools.partial(ccf.treatment_effect, missing_outcome="adjust"),
    instrument: functools.partial(ccf.instrumented_effect, instrument="z"),
    weak: functools.partial(ccf.instrumented_effect, instrument="z"),
    sensitivity: ccf.treatment_effect,
}
QUESTIONS = {ask.__name__: ask for ask in MODELS}


@functools.cache
def truths(question: str, family: str, outcome: str) -> dict[str, float]:
    return QUESTIONS[question](World(family, outcome, 10**6, 2_000_000, 4))[1]


def analyse(question: str, family: str, outcome: str, seed: int) -> dict[str, object]:
    ask, truth = QUESTIONS[question], truths(question, family, outcome)
    data = ask(World(family, outcome, seed, ROWS, COVARIATES))[0]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = MODELS[ask]("y ~ .", data, "t", family=family).fit(**FIT)
    limits = result.conf_int()
    found = {f"covers {n}": limits[0][n] <= v <= limits[1][n] for n, v in truth.items()}
    if ask in (subgroups, arms) and family == "gaussian":
        found["test rejects"] = result.equality_test().pvalue < 0.05
    if ask in (instrument, weak):
        pieces = result.robust_interval()
        found["robust interval covers"] = any(
            a <= truth["LATE"] <= b for a, b in pieces
        )
    if ask is sensitivity:
        sharp = (STRENGTH - 1 / STRENGTH) * norm.pdf(
            norm.ppf(STRENGTH / (1 + STRENGTH))
        )
        row = result.sensitivity(STRENGTH).iloc[0]
        found = {
            "holds the sharp bounds": row.ci_lower <= -sharp and sharp <= row.ci_upper
        }
    design = {"question": question, "family": family, "outcome": outcome}
    return design | found | {"warns": bool(caught)}


def main() -> None:
    args = options(__doc__)
    designs = [(question, "gaussian", "right") for question in ("weak", "sensitivity")]
    designs += [
        (question, family, outcome)
        for family in FAMILIES
        for question in list(QUESTIONS)[:4]
        for outcome in ("right", "wrong")
    ]
    cases = [
        (*design, seed)
        for design in designs
        for seed in range(
            max(args.replications // (1 if design[1] == "gaussian" else 5), 2)
        )
    ]
    by = ["question", "family", "outcome"]
    rows = replicate("questions", analyse, cases, args.jobs).melt(
        by, var_name="measure"
    )
    shares = (
        rows.dropna().astype({"value": float}).groupby([*by, "measure"], sort=False)
    )
    table = shares["value"].agg(replications="size", share="mean").reset_index()
    write_table(table.sort_values(by, kind="stable"), "questions.csv")


if __name__ == "__main__":
    # Workers can find `truths` only in a module that has a name.
    importlib.import_module("studies.questions").main()
