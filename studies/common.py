"""What the studies share: fits made once for many settings, and the command line."""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.design.products import Products, Standardized
from causalcal.inference.effects import augmented_effects, covariance
from causalcal.inference.jackknife import adjusted_phi
from causalcal.inference.methods import Observed, fit_arm
from causalcal.lasso.fit import Fit, fit
from causalcal.lasso.folds import draw_folds
from causalcal.lasso.losses import FAMILIES
from causalcal.lasso.problem import Problem
from causalcal.lasso.search import Search

FOLDER = Path(__file__).parent
REPLICATIONS = FOLDER / "replications"

# A setting's name, family, treatment and outcome.
Setting = tuple[str, str, Floats, Floats]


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
        effects: dict[str, str],
        grid: Floats,
        patience: int | None,
    ) -> None:
        n, p = x.shape
        self.settings, self.effects = settings, effects
        self.grid, self.patience = grid, patience
        self.attrs = {"truth": truth}
        self.weights = np.full(n, 1 / n)
        base = np.ascontiguousarray(np.vstack([np.ones(n), x.T]))
        products = Products(base, np.zeros(p, np.intp), np.arange(1, p + 1))
        self.design = Standardized(products, *products.moments(self.weights))
        self._fits: dict[tuple[str, bytes, bytes], Fit] = {}

    def table(self, method: str, hc3: bool) -> pd.DataFrame:
        rows = [row for s in self.settings for row in self._analyse(s, method, hc3)]
        return pd.DataFrame(rows, columns=["", "estimate", "std_err"]).set_index("")

    def _analyse(
        self, setting: Setting, method: str, hc3: bool
    ) -> Iterator[tuple[str, float, float]]:
        name, family, t, y = setting
        folds = draw_folds(5, t == 1, None, seed=0)
        search = Search(folds, self.grid, self.patience, "active-set")

        def fitter(role: str, problem: Problem) -> Fit:
            key = problem.loss.name, problem.response.tobytes(), problem.omega.tobytes()
            if key not in self._fits:
                self._fits[key] = fit(problem, "cv", search)
            return self._fits[key]

        phi = {}
        for a in (0, 1) if "mu0" in self.effects else (1,):
            member = (t == a).astype(float)
            seen = np.where(t == a, y, 0.0)
            data = Observed(self.design, FAMILIES[family], member, seen, self.weights)
            arm = fit_arm(data, method, fitter)
            phi[a] = adjusted_phi(arm, None).phi if hc3 else arm.augmented
        estimates = augmented_effects(phi, t.astype(float), y, self.weights)
        for effect, suffix in self.effects.items():
            estimate = estimates[effect]
            variance = covariance(estimate.influence[None], self.weights, None).item()
            yield name + suffix, estimate.value, np.sqrt(variance)


def estimator(name: str) -> Callable[[SharedFits], pd.DataFrame]:
    """The estimator called "rcal" or "rcal HC3", and likewise for each method."""
    return lambda data: data.table(name.split()[0], hc3=name.endswith("HC3"))


def options(description: str | None, replications: int = 1000) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replications", type=int, default=replications)
    parser.add_argument("--jobs", type=int, default=-1)
    REPLICATIONS.mkdir(exist_ok=True)
    return parser.parse_args()


def write_table(table: pd.DataFrame, name: str) -> None:
    table.to_csv(FOLDER / name, index=False, float_format="%.5g")
