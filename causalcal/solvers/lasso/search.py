"""Draw folds, walk down a grid of penalties, and choose one by cross-validation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.scale import Map, serial_map
from causalcal.solvers.lasso.descent import Precision, along
from causalcal.solvers.lasso.passes import eta_at
from causalcal.solvers.lasso.problem import (
    FitRows,
    Objective,
    Part,
    Parts,
    Problem,
    sample,
)
from causalcal.solvers.lasso.quadratic import SOLVERS
from causalcal.solvers.lasso.solution import Solution, Status
from causalcal.solvers.lasso.start import for_held_out, starting_point

_SMALL_STRATUM = 10**5
DEFAULT_GRID = 2.0 ** (-np.arange(41) / 4)
# As a share of the curve's bend at its least. Errors of up to a quarter of it were seen.
_CLOSE = 0.02
# The penalties that are handed over together, since each hand-over has a cost.
AT_A_TIME = 3

Ending = Literal["patience", "grid", "unbounded", "unfinished", "leverage"]


def draw_folds(
    n_folds: int, stratum: Ints | Bools, cluster: Ints | None, seed: int
) -> Ints:
    """Each row's fold. Numbering the strata otherwise leaves the folds as they are."""
    _, first, codes = np.unique(stratum, return_index=True, return_inverse=True)
    kind = np.argsort(np.argsort(first))[codes]
    if cluster is not None:
        # Clusters in two strata come between the others, so that each stratum's
        # clusters are dealt in one unbroken run.
        low = np.full(cluster.max() + 1, len(first))
        high = np.zeros(cluster.max() + 1, int)
        np.minimum.at(low, cluster, kind)
        np.maximum.at(high, cluster, kind)
        kind = low + high
    order = np.random.default_rng(seed).permutation(len(kind))
    order = order[np.argsort(kind[order], kind="stable")]
    folds = np.empty(len(kind), dtype=np.intp)
    folds[order] = np.arange(len(kind)) % n_folds
    return folds if cluster is None else folds[cluster]


def draw_fold_counts(
    n_folds: int, stratum: Ints | Bools, counts: Ints, seed: int
) -> Ints:
    """By fold, how many it has of each of some counts of rows, which are too many to deal out.

    Those of a small stratum are dealt, so that no fold has them all.
    """
    rng = np.random.default_rng(seed)
    found = rng.multinomial(counts, np.full(n_folds, 1 / n_folds))
    for label in np.unique(stratum):
        if counts[members := np.flatnonzero(stratum == label)].sum() <= _SMALL_STRATUM:
            rows = rng.permutation(members.repeat(counts[members]))
            found[members] = 0
            np.add.at(found, (rows, np.arange(len(rows)) % n_folds), 1)
    return found.T


def count_folds(folds: Ints | Floats) -> int:
    return len(folds) if folds.ndim == 2 else int(folds.max()) + 1


def held_out_by(folds: Ints | Floats) -> list[Floats]:
    """Each fold's share of each row, from the rows' folds or a line of shares for each."""
    if folds.ndim == 2:
        return list(folds)
    return [folds == fold for fold in range(count_folds(folds))]


@dataclass(frozen=True)
class Search:
    """How penalties are searched and solved.

    `folds` are as `held_out_by` takes them. Without any, a search leaves out each row in
    turn, or each `cluster`. If it is `adaptive`, a few of high leverage cannot end it.
    """

    folds: Ints | None
    grid: Floats
    patience: int | None
    solver: str
    map: Map = serial_map
    on_step: Callable[[], object] = lambda: None
    cluster: Ints | None = None
    parts: Parts = field(default_factory=Parts)
    precision: Precision = "single"
    adaptive: bool = False

    def coarse(self) -> "Search | None":
        """For tall data, where `fit_adaptive` has a smooth curve. None for any other search."""
        if not self.adaptive or self.folds is not None:
            return None
        return replace(self, grid=self.grid[::2], patience=1)


@dataclass(frozen=True)
class LossCurve:
    """The held-out loss at each penalty visited, and why the walk ended."""

    penalty: Floats
    mean_loss: Floats
    se_loss: Floats
    nonzero: Ints
    ending: Ending

    def choice(self, rule: str) -> int:
        best = int(self.mean_loss.argmin())
        margin = self.se_loss[best] if rule == "cv1se" else 0.0
        return int(np.argmax(self.mean_loss <= self.mean_loss[best] + margin))

    def has_flat_minimum(self) -> bool:
        """Whether the best point's neighbours are within a standard error of it."""
        if self.ending in ("unbounded", "unfinished"):
            return False
        best = self.choice("cv")
        near = self.mean_loss[max(best - 1, 0) : best + 2]
        return bool(np.ptp(near) <= self.se_loss[best])

    def is_close_call(self) -> bool:
        """Whether the errors of single precision could change either rule's choice."""
        if len(least := np.sort(self.mean_loss)[:3]) < 3:
            return False
        limit = least[0] + self.se_loss[self.mean_loss.argmin()]
        gap = min(least[1] - least[0], np.abs(self.mean_loss - limit).min())
        return bool(gap < _CLOSE * (least[2] - least[0]))


def _walk(
    bare: Objective,
    part: Part,
    training: FitRows,
    held_out: FitRows | None,
    start: Solution,
    penalties: Sequence[float],
    solver: str,
    precision: Precision,
) -> list[tuple[Solution, float]]:
    """One sample's solutions and held-out losses, up to the first that fails."""
    if not start.scale:
        return [(start, _held_out_loss(bare.on(part), held_out, start))] * len(
            penalties
        )
    objective = bare.on(part)
    found = along(objective, training, penalties, start, SOLVERS[solver], precision)
    steps = [
        (r.solution, _held_out_loss(objective, held_out, r.solution)) for r in found
    ]
    # Only the last is started from.
    return [(solution.light(), loss) for solution, loss in steps[:-1]] + steps[-1:]


def _held_out_loss(
    objective: Objective, held_out: FitRows | None, solution: Solution
) -> float:
    if held_out is None or solution.status != "converged":
        return np.nan
    fit = solution.completed()
    if solution.completion or solution.position is None:
        columns = objective.design.work_on(fit.indices, keep=False)
        eta = columns.predictor(fit.coefficients) + objective.offset
    else:
        eta = eta_at(solution.position)
    return objective.mean_loss(held_out, eta, fit.linear_part(held_out))


def _split(
    problem: Problem, objective: Objective, held_out: Floats
) -> tuple[tuple[FitRows, FitRows], Solution]:
    """A fold's training and held-out samples, and where its path starts."""
    training, start = starting_point(
        problem, objective, problem.weights * (1 - held_out)
    )
    test = sample(problem, objective.rows, problem.weights * held_out)
    return (training, test), for_held_out(problem, objective, training, start)


def steps_due(losses: list[float], search: Search) -> int:
    """How many more penalties will be visited whatever their losses turn out to be."""
    left = len(search.grid) - len(losses)
    if search.patience is None:
        return left
    stale = len(losses) - 1 - int(np.argmin(losses)) if losses else -1
    return min(left, search.patience - stale)


def ending_of(problem: Problem, search: Search, visited: int, failed: bool) -> Ending:
    if failed:
        return "unbounded" if problem.loss.unbounded else "unfinished"
    return "grid" if visited == len(search.grid) else "patience"


def cross_validate(
    problem: Problem,
    objective: Objective,
    whole: FitRows,
    null: Solution,
    search: Search,
) -> tuple[LossCurve, list[Solution]]:
    """The curve of held-out losses, and the whole sample's solution at each point."""
    assert search.folds is not None
    folds = [
        _split(problem, objective, held_out) for held_out in held_out_by(search.folds)
    ]
    splits = [samples for samples, _ in folds]
    starts = [null, *(start for _, start in folds)]
    samples, bare = [(whole, None), *splits], objective.on(None)
    penalties = null.penalty * search.grid
    losses: list[Floats] = []
    solutions: list[Solution] = []
    failed: list[Status] = []
    while not failed and (
        due := min(steps_due([row.mean() for row in losses], search), AT_A_TIME)
    ):
        batch = penalties[len(losses) : len(losses) + due]
        tasks = [
            (bare, objective.part, *pair, start, batch, search.solver, search.precision)
            for pair, start in zip(samples, starts, strict=True)
        ]
        for step in zip(*search.map(_walk, tasks), strict=False):
            starts = [solution for solution, _ in step]
            failed = [s.status for s in starts if s.status != "converged"]
            if not failed:
                solutions.append(starts[0].light())
                losses.append(np.array([loss for _, loss in step[1:]]))
                search.on_step()
    table = np.reshape(losses, (len(losses), len(splits)))
    spread = np.hypot.reduce(table - table.mean(axis=1, keepdims=True), axis=1)
    curve = LossCurve(
        penalty=penalties[: len(losses)],
        mean_loss=table.mean(axis=1),
        se_loss=spread / np.sqrt(len(splits) * (len(splits) - 1)),
        nonzero=np.array([len(s.indices) for s in solutions], dtype=np.intp),
        ending=ending_of(problem, search, len(losses), bool(failed)),
    )
    return curve, solutions
