"""Fit a question's pairs, and estimate its effects from them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.design.powers import Mixture
from causalcal.fitting.fitter import Fitter
from causalcal.fitting.task import Role, Solved
from causalcal.inference.balance import Balance, ColumnMeans
from causalcal.inference.estimands import Difference, Effect, Mean, Question
from causalcal.inference.estimates import Estimate, ratio_mean
from causalcal.inference.methods import PairData, steps_of
from causalcal.inference.pair import Pair, PairPlan, fit_pair
from causalcal.lasso.fit import Penalty
from causalcal.lasso.losses import Family
from causalcal.lasso.problem import Kept
from causalcal.lasso.protocol import Columns

# By source group, the penalty of each role.
Penalties = Mapping[int, Mapping[Role, Penalty]]


@dataclass(frozen=True)
class Response:
    """`values` may be NaN in a group that is no source."""

    name: str
    family: Family
    values: Floats


def is_binary(values: Floats) -> bool:
    return bool(np.all((values == 0) | (values == 1) | np.isnan(values)))


@dataclass(frozen=True)
class Grouped:
    """The rows, each in one of the groups 0, 1, ..., and their responses."""

    design: Columns
    group: Ints
    responses: Sequence[Response]
    weights: Floats
    cluster: Ints | None = None
    kept: Kept | None = None
    # By source and response, what is kept in the outcome fits, if that is more.
    kept_in_outcomes: Mapping[tuple[int, int], Kept] = field(default_factory=dict)
    mixtures: Mapping[int, Mixture] = field(default_factory=dict)

    def rows(self, *groups: int) -> Floats:
        """1 in the rows of these groups, and 0 elsewhere."""
        return np.isin(self.group, groups).astype(float)

    def seen(self, group: int, response: int) -> Floats:
        """A response in one group, and 0 elsewhere."""
        return np.where(self.group == group, self.responses[response].values, 0.0)

    def pair_data(self, plan: PairPlan) -> PairData:
        return PairData(
            self.design,
            self.responses[plan.response].family,
            self.rows(plan.source),
            self.rows(plan.target),
            self.seen(plan.source, plan.response),
            self.weights,
            self.cluster,
            {
                "propensity": self.kept,
                "outcome": self.kept_in_outcomes.get(
                    (plan.source, plan.response), self.kept
                ),
            },
            self.mixtures,
        )


@dataclass(frozen=True)
class Answer:
    """A question's fitted pairs. Each estimator takes a `Mean` to an `Estimate`."""

    data: Grouped
    question: Question
    pairs: Sequence[Pair]

    def pairs_of(self, mean: Mean) -> list[Pair]:
        by_key = {
            (p.plan.source, p.plan.target, p.plan.response): p for p in self.pairs
        }
        return [by_key[mean.source, target, mean.response] for target in mean.targets]

    def mean_from(self, mean: Mean, carried: list[Floats]) -> Estimate:
        own = self.data.seen(mean.source, mean.response) * (mean.source in mean.over)
        return ratio_mean(
            sum(carried, own), self.data.rows(*mean.over), self.data.weights
        )

    def augmented(self, mean: Mean) -> Estimate:
        """E[R_source Y + sum of phi] / E[R_over]. The first term is there if `over` has it."""
        return self.mean_from(mean, [pair.phi for pair in self.pairs_of(mean)])

    def hc3(self, mean: Mean) -> Estimate:
        """The same value, with the influence values of HC3."""
        adjusted = self.mean_from(mean, [pair.phi_hc3 for pair in self.pairs_of(mean)])
        return Estimate(self.augmented(mean).value, adjusted.influence)

    def multiplier(self, mean: Mean) -> Floats:
        """The weights that take the source to `over`, before any sampling weights."""
        own = self.data.rows(mean.source) * (mean.source in mean.over)
        return sum((pair.odds for pair in self.pairs_of(mean)), own)

    def balance(self, mean: Mean, means: ColumnMeans) -> Balance:
        source, over = self.data.rows(mean.source), self.data.rows(*mean.over)
        return means.balance(source, self.multiplier(mean), over)

    def ipw(self, mean: Mean) -> Estimate:
        """The weighted mean, with influence values that take the weights as known."""
        weights, outcome = (
            self.multiplier(mean),
            self.data.seen(mean.source, mean.response),
        )
        return ratio_mean(weights * outcome, weights, self.data.weights)

    def unadjusted(self, mean: Mean, hc3: bool) -> Estimate:
        """The source's plain mean. A row's or cluster's leverage is its share of the weight."""
        data, rows = self.data, self.data.rows(mean.source)
        plain = ratio_mean(data.seen(mean.source, mean.response), rows, data.weights)
        share = data.weights * rows / (data.weights @ rows)
        if data.cluster is not None:
            share = np.bincount(data.cluster, share).astype(float)[data.cluster]
        return Estimate(
            plain.value, plain.influence / np.maximum(1 - hc3 * share, 1e-12)
        )

    def regression(self, mean: Mean) -> Estimate:
        """The mean of the outcome models' m. The source's own rows take the first's."""
        if not (pairs := self.pairs_of(mean)):
            return self.mean_from(mean, [])
        base = self.data.rows(*mean.over)
        predicted = base * pairs[0].predicted
        for pair in pairs[1:]:
            predicted = np.where(pair.data.target, pair.predicted, predicted)
        return ratio_mean(predicted, base, self.data.weights)

    def sample_variance(self, effect: Difference, estimate: Estimate) -> float:
        """The variance of an effect on one group, about its value in these very rows.

        That is the source's share of the usual variance, plus sum w r^2 / n^2 for the noise
        that the group's n rows would have had. It takes no weights or clusters.
        """
        (pair,) = self.pairs_of(effect.second)
        rows, residual = pair.data, pair.data.outcome - pair.predicted
        share = rows.source @ (rows.weights * estimate.influence) ** 2
        return float(
            share + pair.odds @ (rows.source * residual) ** 2 / rows.target.sum() ** 2
        )

    def effects(self, estimator: Callable[[Mean], Estimate]) -> dict[str, Estimate]:
        """Every effect of the question, under one of the estimators above."""
        effects = self.question.effects
        means = {
            m: estimator(m) for m in {m for e in effects.values() for m in e.means}
        }
        return {name: effect.of(means) for name, effect in effects.items()}

    def slopes(self, effect: Effect) -> dict[Mean, float]:
        """The derivative of an effect in each of its means."""
        means = list(dict.fromkeys(effect.means))
        units = {
            mean: Estimate(self.augmented(mean).value, unit)
            for mean, unit in zip(means, np.eye(len(means)), strict=True)
        }
        return dict(zip(means, effect.of(units).influence.tolist(), strict=True))


def _first_fit(plan: PairPlan, data: Grouped, method: str) -> Hashable:
    """A key that pairs have in common if they share their first fit."""
    first = steps_of(method, data.responses[plan.response].family)[0]
    if first.symmetric:
        return frozenset((plan.source, plan.target))
    return (plan.source, plan.target) if first.ignores_outcome else plan


def count_fits(data: Grouped, question: Question, method: str) -> int:
    families = (data.responses[plan.response].family for plan in question.pairs)
    firsts = {_first_fit(plan, data, method) for plan in question.pairs}
    return len(firsts) + sum(len(steps_of(method, family)) - 1 for family in families)


def fit_question(
    data: Grouped, question: Question, method: str, penalties: Penalties, fitter: Fitter
) -> Answer:
    pairs: list[Pair] = []
    firsts: dict[Hashable, Solved] = {}
    for plan in question.pairs:
        key, rows = _first_fit(plan, data, method), data.pair_data(plan)
        pair = fit_pair(
            plan, rows, method, penalties[plan.source], fitter, firsts.get(key)
        )
        firsts[key] = pair.stages[0].solved
        pairs.append(pair)
    return Answer(data, question, pairs)
