"""A model for each kind of variable. It draws its parameters, and then the missing values.

Each is learnt from the rows that are `seen` and their `codes`, and gives codes for the `gaps`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit

from causalcal._types import Floats, Ints
from causalcal.imputation.regression import ROUNDS, Linear, Logistic, Rows
from causalcal.imputation.variables import Kind, Variable

DONORS = 10


class Sampler(Protocol):
    def draw(
        self, seen: Rows, codes: Ints, gaps: Rows, rng: np.random.Generator
    ) -> Ints: ...


def _matched(fitted: Floats, predicted: Floats, rng: np.random.Generator) -> Ints:
    """For each prediction, one of the rows that are fitted nearest to it.

    Any row that is tied with that one is as likely to be chosen.
    """
    order = np.argsort(fitted := fitted.round(9))
    ranked, count = fitted[order], min(DONORS, len(order))
    first = np.searchsorted((ranked[:-count] + ranked[count:]) / 2, predicted)
    near = first + rng.integers(count, size=len(predicted))
    is_new = np.diff(ranked, prepend=-np.inf) > 0
    starts, tie = np.flatnonzero(is_new), np.cumsum(is_new)[near] - 1
    return order[rng.integers(starts[tie], np.append(starts, len(order))[tie + 1])]


@dataclass(frozen=True)
class Matching:
    """Predictive mean matching, in which a donor lends its residual (Schenker and Taylor 1996).

    The donor's own value would be biased where donors are scarce. The sum is rounded, at
    random, to one of the two values beside it that were seen.
    """

    values: Floats
    linear: Linear

    @classmethod
    def learnt(
        cls, variable: Variable, seen: Rows, codes: Ints, fixed: Floats
    ) -> "Matching":
        values = variable.coding[:, 0]
        return cls(values, Linear.learnt(seen, values[codes], fixed))

    def draw(
        self, seen: Rows, codes: Ints, gaps: Rows, rng: np.random.Generator
    ) -> Ints:
        coefficients, fitted, residuals = self.linear.draw(
            seen, self.values[codes], rng
        )
        predicted = gaps.times(coefficients)
        drawn = predicted + residuals[_matched(fitted, predicted, rng)]
        places = np.interp(drawn, self.values, np.arange(len(self.values)))
        return (places + rng.random(len(places))).astype(np.intp)


def _reaching(seen: Rows, codes: Ints, level: int) -> tuple[Rows, Floats]:
    """The rows at a level or above, and which of them are above."""
    rows = np.flatnonzero(codes >= level)
    return seen.take(rows) if level else seen, (codes[rows] > level).astype(float)


@dataclass(frozen=True)
class Sequential:
    """For each level but the last, a logit of going past it. A flag has just one."""

    logits: list[Logistic]

    @classmethod
    def learnt(
        cls, variable: Variable, seen: Rows, codes: Ints, fixed: Floats
    ) -> "Sequential":
        logits = []
        for level in range(len(variable.coding) - 1):
            logit = Logistic.unlearnt(fixed, seen.n_clusters)
            rows, passed = _reaching(seen, codes, level)
            for _ in range(ROUNDS):
                logit = logit.learnt(rows, passed)
            logits.append(logit)
        return cls(logits)

    def draw(
        self, seen: Rows, codes: Ints, gaps: Rows, rng: np.random.Generator
    ) -> Ints:
        drawn = np.zeros(len(gaps.x), dtype=np.intp)
        for level, logit in enumerate(self.logits):
            chance = expit(gaps.times(logit.draw(*_reaching(seen, codes, level), rng)))
            drawn += (drawn == level) & (rng.random(len(drawn)) < chance)
        return drawn


@dataclass(frozen=True)
class Multinomial:
    """A multinomial logit, in which no level is the reference.

    Given the other levels, each is a binary logit with an offset. So they are fitted in turn,
    and drawn by one sweep of a Gibbs sampler from the mode.
    """

    logits: list[Logistic]

    def _sweep(self, seen: Rows, fit: Callable[[int, Floats], Floats]) -> list[Floats]:
        """Each level's coefficients, which `fit` gives for an offset."""
        odds, found = np.exp([seen.times(logit.mode) for logit in self.logits]), []
        for level in range(len(odds)):
            odds[level] = 0
            found.append(fit(level, -np.log(odds.sum(axis=0))))
            odds[level] = np.exp(seen.times(found[-1]))
        return found

    @classmethod
    def learnt(
        cls, variable: Variable, seen: Rows, codes: Ints, fixed: Floats
    ) -> "Multinomial":
        model = cls([Logistic.unlearnt(fixed, seen.n_clusters)] * len(variable.coding))

        def learn(level: int, offset: Floats) -> Floats:
            logit = model.logits[level].learnt(seen, 1.0 * (codes == level), offset)
            model.logits[level] = logit
            return logit.mode

        for _ in range(ROUNDS):
            model._sweep(seen, learn)
        return model

    def draw(
        self, seen: Rows, codes: Ints, gaps: Rows, rng: np.random.Generator
    ) -> Ints:
        def drawn(level: int, offset: Floats) -> Floats:
            return self.logits[level].draw(seen, 1.0 * (codes == level), rng, offset)

        etas = np.array(list(map(gaps.times, self._sweep(seen, drawn))))
        return np.argmax(etas + rng.gumbel(size=etas.shape), axis=0)


LEARNERS: dict[Kind, Callable[[Variable, Rows, Ints, Floats], Sampler]] = {
    "number": Matching.learnt,
    "flag": Sequential.learnt,
    "ordered": Sequential.learnt,
    "unordered": Multinomial.learnt,
}
