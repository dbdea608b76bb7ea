"""What the studies share: fits made once for many settings, and the command line."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed

from causalcal import AdjustmentWarning, LassoGLM
from causalcal._types import Floats
from causalcal.inference.analysis import Analysis, Groups, Response
from causalcal.inference.estimands import Question
from causalcal.inference.fitted import fit_pairs
from causalcal.notes import Note
from causalcal.solvers.fitter import Fitter, Settings, fitting
from causalcal.solvers.lasso.fit import Fit
from causalcal.solvers.lasso.losses import FAMILIES
from causalcal.solvers.lasso.search import draw_folds
from causalcal.solvers.task import Solved, Task

FOLDER = Path(__file__).parent
REPLICATIONS = FOLDER / "replications"

# A setting's name, family, treatment and outcome.
Setting = tuple[str, str, Floats, Floats]


_SEARCHED = {arm: {"propensity": "cv", "outcome": "cv"} for arm in (0, 1)}


@dataclass(frozen=True)
class _Remembering(Fitter):
    """Solves each problem once, and makes no remarks."""

    fits: dict[tuple[str, bytes, bytes], Fit]

    def solve(self, task: Task, said: tuple[Note, ...] = ()) -> Solved:
        problem = task.problem
        key = problem.loss.name, problem.response.tobytes(), problem.omega.tobytes()
        if key not in self.fits:
            self.fits[key] = super().solve(task).fit
        return Solved(task, self.fits[key])

    def accept(self, task: Task, found: Fit, said: tuple[Note, ...] = ()) -> Solved:
        return Solved(task, found)


class SharedFits:
    """Analyses of several settings on one draw of the covariates.

    A problem that two settings or methods have in common is solved once. The numbers
    are those of the public models, which the tests check.
    """

    def __init__(
        self,
        x: Floats,
        settings: list[Setting],
        truth: dict[str, float],
        question: Question,
        effects: dict[str, str],
        grid: Floats,
        patience: int | None,
    ) -> None:
        self.settings, self.question, self.effects = settings, question, effects
        self.search = Settings(grid, patience, "active-set")
        self.attrs = {"truth": truth}
        # Any model reads the covariates in the same way.
        self.data = LassoGLM(settings[0][2], x)._data
        self._fits: dict[tuple[str, bytes, bytes], Fit] = {}

    def table(self, method: str, hc3: bool) -> pd.DataFrame:
        rows = [row for s in self.settings for row in self._analyse(s, method, hc3)]
        return pd.DataFrame(rows, columns=["", "estimate", "std_err"]).set_index("")

    def _analyse(
        self, setting: Setting, method: str, hc3: bool
    ) -> Iterator[tuple[str, float, float]]:
        name, family, t, y = setting
        folds = draw_folds(5, t == 1, None, seed=0)
        groups = Groups(("control", "treated"), t.astype(np.intp))
        outcome = Response("y", FAMILIES[family], y)
        analysis = Analysis(self.data, groups, [outcome], self.question)
        with fitting([], folds, 0, self.search) as fitter:
            remembering = _Remembering(**vars(fitter), fits=self._fits)
            fitted = fit_pairs(analysis, method, _SEARCHED, remembering)
        estimates = fitted.effects(fitted.hc3 if hc3 else fitted.augmented)
        for effect, suffix in self.effects.items():
            estimate = estimates[effect]
            std_err = self.data.sampling.std_err(estimate.influence)
            yield name + suffix, estimate.value, std_err


def estimator(name: str) -> Callable[[SharedFits], pd.DataFrame]:
    """The estimator called "rcal" or "rcal HC3", and likewise for each method."""
    return lambda data: data.table(name.split()[0], hc3=name.endswith("HC3"))


def options(
    description: str | None, replications: int = 1000, folder: bool = False
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    if folder:
        parser.add_argument("folder", type=Path)
    parser.add_argument("--replications", type=int, default=replications)
    parser.add_argument("--jobs", type=int, default=-1)
    REPLICATIONS.mkdir(exist_ok=True)
    return parser.parse_args()


def scored(fit: Callable[..., Any], effect: str) -> dict[str, object]:
    """An effect's estimate and interval, and what the user would have been told."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fit(progress=False)
    kinds = {warning.category for warning in caught}
    return {
        **result.effects(effect).iloc[0][
            ["estimate", "std_err", "ci_lower", "ci_upper"]
        ],
        "added": len(result.design.added),
        "flagged": AdjustmentWarning in kinds,
        "other_warning": bool(kinds - {AdjustmentWarning}),
    }


def coverage(rows: pd.DataFrame, by: list[str], truth: float) -> pd.DataFrame:
    """From rows that have an estimate, its standard error and its interval."""
    rows = rows.assign(
        error=rows["estimate"] - truth,
        covered=(rows["ci_lower"] <= truth) & (truth <= rows["ci_upper"]),
    )
    return rows.groupby(by, sort=False, as_index=False).agg(
        draws=("error", "size"),
        bias=("error", "mean"),
        sd=("error", "std"),
        mean_se=("std_err", "mean"),
        cover95=("covered", "mean"),
    )


def replicate(
    name: str, analyse: Callable[..., Any], cases: list[tuple[Any, ...]], jobs: int
) -> pd.DataFrame:
    """A row for each case. Each is stored as it ends, so that a second run resumes."""
    cached = Memory(REPLICATIONS / name, verbose=0).cache(analyse)
    return pd.DataFrame(Parallel(jobs)(delayed(cached)(*case) for case in cases))


def write_table(table: pd.DataFrame, name: str) -> None:
    table.to_csv(FOLDER / name, index=False, float_format="%.5g")
