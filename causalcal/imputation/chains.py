"""Chained equations: each variable is drawn in turn, until the chains have settled."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile
from typing import Any

import numpy as np
from scipy.special import stdtrit

from causalcal._types import Bools, Floats, Ints
from causalcal.design.dataset import Dataset
from causalcal.imputation.draws import LEARNERS, Sampler
from causalcal.imputation.predictors import (
    Known,
    Predictors,
    means_in,
    nests_of,
    predictors_of,
)
from causalcal.imputation.regression import Rows
from causalcal.imputation.variables import Variable

# An arm with fewer values than either of these borrows the others' slopes.
_FEWEST_IN_ARM, _ROWS_FOR_A_COLUMN = 50, 3
_CYCLES_IN_A_ROUND, _MOST_ROUNDS = 3, 10
# The correlation with its start that a chain may keep, and how far the chains' means may move
# in a round: in their standard deviations, and by the chance of it.
_MOST_MEMORY, _MOST_DRIFT, _CHANCE = 0.1, 0.5, 1e-3

# For each variable, the codes of its gaps.
Filling = list[Ints]


@dataclass(frozen=True)
class Equation:
    """The model of a variable in some rows. It does not see the `hidden` columns."""

    seen: Ints
    gaps: Ints
    hidden: Bools
    within_arm: bool
    sampler: Sampler | None = None


def _equations(
    variable: Variable, known: Known, predictors: Predictors, hidden: Bools
) -> Iterator[Equation]:
    """A gap is drawn within the finest class of rows that has enough values."""
    seen, left = (
        ~variable.missing & variable.modelled,
        variable.missing & variable.modelled,
    )
    enough, lost = max(_FEWEST_IN_ARM, _ROWS_FOR_A_COLUMN * len(hidden)), known.lost
    for by in ([2 * known.arms + lost, *known.splits], [2 * known.arms + lost]):
        classes = np.zeros(len(lost), dtype=np.intp)
        for codes in by:
            classes = classes * (int(codes.max()) + 1) + codes
        for inside in (classes == one for one in np.unique(classes[left])):
            if np.sum(seen & inside) >= enough:
                rows = np.flatnonzero(seen & inside), np.flatnonzero(left & inside)
                yield Equation(*rows, hidden, True)
                left = left & ~inside
    # A row that lost its outcome cannot be predicted from it.
    if (left & lost).any():
        rows = np.flatnonzero(seen), np.flatnonzero(left & lost)
        yield Equation(*rows, hidden | predictors.of_outcomes, False)
    if (left & ~lost).any():
        usable = seen & ~lost if (seen & ~lost).any() else seen
        yield Equation(
            np.flatnonzero(usable), np.flatnonzero(left & ~lost), hidden, False
        )


@dataclass(frozen=True)
class Chains:
    """All that the chains share. `cluster` has the groups that get random intercepts."""

    variables: Sequence[Variable]
    predictors: Predictors
    cluster: Ints | None
    equations: list[list[Equation]]
    # Whether each variable's gaps are among the next one's. One cycle is then a whole draw.
    is_monotone: bool
    worth_sharing = True

    @classmethod
    def of(
        cls, data: Dataset, known: Known, variables: Sequence[Variable], seed: int
    ) -> "Chains":
        predictors, equations = predictors_of(data, known, variables), []
        nested = [
            not np.any(one.missing & ~later.missing)
            for one, later in pairwise(variables)
        ]
        for k, variable in enumerate(variables):
            # The next ones say nothing of its gaps if they are missing there too, and would
            # only hold the chain where it is.
            last = k + len(list(takewhile(bool, nested[k:])))
            hidden = np.zeros(len(predictors.variances), dtype=bool)
            hidden[predictors.blocks[k].start : predictors.blocks[last].stop] = True
            equations.append(list(_equations(variable, known, predictors, hidden)))
        nests = nests_of(data, known)
        cluster = nests[-1] if nests else None
        chains = cls(variables, predictors, cluster, equations, all(nested))
        return chains._learnt(np.random.default_rng([seed, 0]))

    def _start(self, rng: np.random.Generator) -> Filling:
        return [
            rng.choice(v.codes[~v.missing], v.missing.sum()) for v in self.variables
        ]

    def _filled(self, filling: Filling) -> tuple[Floats, list[Ints]]:
        """The predictors, and each variable's codes in all rows."""
        matrix, whole = self.predictors.matrix.copy(), []
        for variable, block, drawn in zip(
            self.variables, self.predictors.blocks, filling, strict=True
        ):
            whole.append(codes := variable.codes.copy())
            codes[variable.missing] = drawn
            matrix[:, block] = variable.coding[codes]
        return matrix, whole

    def _cycle(
        self, matrix: Floats, whole: list[Ints], rng: np.random.Generator, learn: bool
    ) -> None:
        """It draws in place. To `learn` is to make each equation's sampler anew."""
        n_clusters = 0 if self.cluster is None else int(self.cluster.max()) + 1
        for k, (variable, codes) in enumerate(zip(self.variables, whole, strict=True)):
            everyone = Rows(matrix, self.cluster, n_clusters)
            if variable.owner is not None:
                everyone = Rows(means_in(variable.owner, matrix), None, 0)
            for number, equation in enumerate(self.equations[k]):
                seen, gaps = everyone.take(equation.seen), everyone.take(equation.gaps)
                seen.x[:, equation.hidden] = gaps.x[:, equation.hidden] = 0
                sampler, values = equation.sampler, codes[equation.seen]
                if learn or sampler is None:
                    fixed = self.predictors.variances
                    sampler = LEARNERS[variable.kind](variable, seen, values, fixed)
                    self.equations[k][number] = replace(equation, sampler=sampler)
                codes[equation.gaps] = sampler.draw(seen, values, gaps, rng)
            if variable.owner is not None:
                codes[:] = codes[variable.owner]
            rows = np.flatnonzero(variable.missing)
            matrix[rows, self.predictors.blocks[k]] = variable.coding[codes[rows]]

    def _learnt(self, rng: np.random.Generator) -> "Chains":
        """By a trial chain. A random start hides how well the variables predict each other."""
        matrix, whole = self._filled(self._start(rng))
        for _ in range(1 if self.is_monotone else 2):
            self._cycle(matrix, whole, rng, learn=True)
        return self

    def advanced(self, filling: Filling | None, seeds: list[int]) -> Filling:
        """One chain after another round."""
        rng = np.random.default_rng(seeds)
        matrix, whole = self._filled(filling or self._start(rng))
        for _ in range(1 if self.is_monotone else _CYCLES_IN_A_ROUND):
            self._cycle(matrix, whole, rng, learn=False)
        return [
            codes[v.missing] for v, codes in zip(self.variables, whole, strict=True)
        ]

    def unsettled(
        self, before: Sequence[Filling], after: Sequence[Filling], rounds: int
    ) -> list[str]:
        """The variables that remember their start, or whose chains still move one way."""
        found = []
        for k, variable in enumerate(self.variables):
            if variable.missing.any():
                old, new = (
                    variable.coding[np.array([filling[k] for filling in chains])]
                    for chains in (before, after)
                )
                outcome = self.predictors.matrix[variable.missing, 1]
                if _remembers(old, new, rounds) or _drifts(old, new, outcome):
                    found.append(variable.name)
        return found


def _remembers(old: Floats, new: Floats, rounds: int) -> bool:
    """By chain, gap and column. The correlation over one round is carried over them all."""
    old, new = old - old.mean(axis=0), new - new.mean(axis=0)
    correlation = np.sum(old * new) / max(
        np.sqrt(np.sum(old**2) * np.sum(new**2)), 1e-9
    )
    # That which chance could give, with few gaps, does not count.
    beyond_chance = correlation - 2 / np.sqrt((len(old) - 1) * old.shape[1])
    return bool(max(beyond_chance, 0) ** rounds > _MOST_MEMORY)


def _drifts(old: Floats, new: Floats, outcome: Floats) -> bool:
    """In the mean of the imputed values, or in their product with the outcome."""
    against = np.array([np.ones(len(outcome)), outcome])
    first, second = against @ old, against @ new
    moves, count = second - first, len(old)
    chance = (
        stdtrit(count - 1, 1 - _CHANCE) * moves.std(axis=0, ddof=1) / np.sqrt(count)
    )
    allowed = np.maximum(chance, _MOST_DRIFT * second.std(axis=0, ddof=1))
    return bool(np.any(np.abs(moves.mean(axis=0)) > allowed + 1e-9))


@dataclass(frozen=True)
class Ends:
    fillings: list[Filling]
    cycles: int
    unsettled: list[str]


def run_chains(chains: Chains, count: int, seed: int, map_tasks: Any, bar: Any) -> Ends:
    """Each chain has seeds of its own, so that it does not matter where it runs."""

    def tasks(fillings: Sequence[Filling | None], rounds: int) -> Iterator[Any]:
        bar.reset()
        for number, filling in enumerate(fillings):
            yield chains, filling, [seed, rounds, number]
            bar.update()

    fillings = map_tasks(Chains.advanced, tasks([None] * count, 1))
    if chains.is_monotone:
        return Ends(fillings, 1, [])
    for rounds in range(2, _MOST_ROUNDS + 1):
        before, fillings = fillings, map_tasks(Chains.advanced, tasks(fillings, rounds))
        if not (unsettled := chains.unsettled(before, fillings, rounds)):
            break
    return Ends(fillings, rounds * _CYCLES_IN_A_ROUND, unsettled)
