"""Fit the pairs of an analysis, and estimate its effects from them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from causalcal._types import Floats
from causalcal.data.sampling import effective_size
from causalcal.inference.analysis import Analysis
from causalcal.inference.balance import Balance, ColumnMeans
from causalcal.inference.estimands import Estimand, Mean
from causalcal.inference.estimates import Estimate, Estimates, ratio_mean
from causalcal.inference.methods import Step, steps_of
from causalcal.inference.pair import Pair, PairPlan, fit_pair
from causalcal.scale import ends_within
from causalcal.solvers.fitter import Fitter
from causalcal.solvers.lasso.fit import Penalty
from causalcal.solvers.lasso.losses import BINOMIAL
from causalcal.solvers.task import Role, Solved

# By source group, the penalty of each role.
Penalties = Mapping[int, Mapping[Role, Penalty]]
Estimator = Callable[[Mean], Estimate]


@dataclass(frozen=True)
class FittedAnalysis:
    """`augmented`, `hc3`, `ipw`, `regression` and `unadjusted` are its estimators of a mean."""

    analysis: Analysis
    pairs: Sequence[Pair]

    def pairs_of(self, mean: Mean) -> list[Pair]:
        by_key = {
            (p.plan.source, p.plan.target, p.plan.response): p for p in self.pairs
        }
        return [by_key[mean.source, target, mean.response] for target in mean.targets]

    def counted(self, *groups: int) -> Floats:
        """How much each row counts as a member of these groups."""
        return self.analysis.groups.indicator(*groups)

    def _for_itself(self, mean: Mean) -> Floats:
        """The weight that a row of the source has without any pair."""
        return self.counted(mean.source) * mean.counts_source

    def base(self, mean: Mean) -> Floats:
        """How much each row's prediction counts in a mean."""
        if mean.in_overlap:
            return self.pairs_of(mean)[0].base
        return self.counted(*mean.over)

    def population(self, mean: Mean) -> Floats:
        """The rows that a mean is about. In the overlap, they are both arms as weighted."""
        return np.sqrt(self.base(mean)) if mean.in_overlap else self.base(mean)

    def mean_from(self, mean: Mean, phis: list[Floats]) -> Estimate:
        """E[R_source Y + sum of phi] / E[base], with the first term if the source counts."""
        analysis = self.analysis
        observed = analysis.seen(mean.source, mean.response) * self._for_itself(mean)
        return ratio_mean(
            sum(phis, observed), self.base(mean), analysis.sampling.weights
        )

    def separation_bias(self, mean: Mean) -> Floats:
        """For each pair, the bias of a mean if nothing in the data compares its groups.

        It makes a 95% interval reach either end of the response's range. Then, for each group,
        the doubt about its mean if it has no events.
        """
        analysis, plans = self.analysis, [pair.plan for pair in self.pairs_of(mean)]
        weights, bias = analysis.sampling.weights, np.zeros(len(self.pairs))
        for k, pair in enumerate(self.pairs):
            if pair.plan in plans and pair.plan.both in analysis.separated:
                low, high = analysis.responses[mean.response].ends
                share = weights @ pair.base / (weights @ self.base(mean))
                bias[k] = share * (high - low) / ndtri(0.975)
        eventless = np.zeros(len(analysis.groups.names))
        eventless[mean.source] = self._exact_limit(mean) / ndtri(0.975)
        return np.append(bias, eventless)

    def _exact_limit(self, mean: Mean) -> float:
        """The distance to the exact 95% limit, for an arm with no events or only those."""
        analysis, family = self.analysis, self.analysis.outcome.family
        if mean.response or family.quadratic:
            return 0.0
        rows = analysis.groups.codes == mean.source
        ends = ends_within(analysis.outcome.values, rows)
        if ends != (0, 0) and not (family is BINOMIAL and ends == (1, 1)):
            return 0.0
        weights = analysis.sampling.weights * self.multiplier(mean)
        if not weights.any():
            return 1.0
        size = effective_size(analysis.sampling.units.totals(weights))
        if family is BINOMIAL:
            return float(1 - 0.025 ** (1 / size))
        if (exposure := analysis.data.exposure) is not None:
            size *= weights @ exposure / weights.sum()
        return float(-np.log(0.025) / size)

    @property
    def _confounded(self) -> Sequence[Pair]:
        """In a trial, what an outcome model misses is noise, which the residuals show."""
        return [] if self.analysis.groups.have_known_odds else self.pairs

    def _shrinkage(self, mean: Mean) -> Floats:
        """The bias that each coefficient of each response's joint model may leave."""
        joint = [pair for pair in self._confounded if pair.arm_model]
        bias = {pair.plan.response: np.zeros_like(pair.hc3.bias) for pair in joint}
        for pair in self.pairs_of(mean):
            if pair.arm_model and joint:
                bias[mean.response] += pair.hc3.bias
        mass = self.analysis.sampling.weights @ self.base(mean) if bias else 1.0
        return np.concatenate([[], *bias.values()]) / mass

    def unbalanced(self, mean: Mean) -> Floats:
        """The bias that each of each response's small effects may leave."""
        closed = [
            (p.plan, p.hc3.closing.bias) for p in self._confounded if p.hc3.closing
        ]
        if not closed:
            return np.zeros(0)
        plans = [pair.plan for pair in self.pairs_of(mean)]
        bias: dict[int, Floats] = {}
        for plan, closure in closed:
            bias[plan.response] = bias.get(plan.response, 0.0) + closure * (
                plan in plans
            )
        mass = self.analysis.sampling.weights @ self.base(mean)
        return np.concatenate(list(bias.values())) / mass

    @cached_property
    def _augmented(self) -> dict[Mean, Estimate]:
        return {}

    def augmented(self, mean: Mean) -> Estimate:
        if mean not in self._augmented:
            # The plug-in has no terms for small effects, whose fit shrinks every residual.
            phis = [p.hc3.phi if p.hc3.closing else p.phi for p in self.pairs_of(mean)]
            bias = np.append(self.separation_bias(mean), self.unbalanced(mean))
            self._augmented[mean] = replace(self.mean_from(mean, phis), bias=bias)
        return self._augmented[mean]

    def hc3(self, mean: Mean) -> Estimate:
        """The same value, with the influence values of HC3, and a joint model's bias."""
        usual = self.augmented(mean)
        adjusted = self.mean_from(mean, [pair.hc3.phi for pair in self.pairs_of(mean)])
        bias = np.append(usual.bias, self._shrinkage(mean))
        return Estimate(usual.value, adjusted.influence, bias)

    def multiplier(self, mean: Mean) -> Floats:
        """The weights that take the source to `over`, before any sampling weights."""
        return sum((pair.odds for pair in self.pairs_of(mean)), self._for_itself(mean))

    def whole_weights(self, mean: Mean) -> Floats:
        """Those, with what the outcome fits add."""
        return sum(
            (pair.hc3.whole_weights for pair in self.pairs_of(mean)),
            self._for_itself(mean),
        )

    def balance(self, mean: Mean, means: ColumnMeans) -> Balance:
        source = self.analysis.groups.indicator(mean.source)
        return means.balance(source, self.multiplier(mean), self.population(mean))

    def ipw(self, mean: Mean) -> Estimate:
        """The weighted mean, with influence values that take the weights as known."""
        weights = self.multiplier(mean)
        outcome = self.analysis.seen(mean.source, mean.response)
        found = ratio_mean(weights * outcome, weights, self.analysis.sampling.weights)
        return replace(found, bias=self.separation_bias(mean))

    def unadjusted(self, mean: Mean, hc3: bool) -> Estimate:
        """The source's plain mean, which in a trial is over its rows' probabilities.

        A row's or cluster's leverage is its share of the weight.
        """
        analysis, sampling = self.analysis, self.analysis.sampling
        rows = analysis.groups.indicator(mean.source)
        outcome = analysis.seen(mean.source, mean.response)
        if (chances := analysis.groups.chances) is not None:
            rows, outcome = rows / chances, outcome / chances
        plain = ratio_mean(outcome, rows, sampling.weights)
        if not hc3:
            return plain
        mass = sampling.weights * rows
        leverage = sampling.units.cluster_total_by_row(mass) / mass.sum()
        return Estimate(plain.value, plain.influence / np.maximum(1 - leverage, 1e-12))

    def regression(self, mean: Mean) -> Estimate:
        """The mean of the outcome models' m. The source's own rows take the first's."""
        if not (pairs := self.pairs_of(mean)):
            return self.mean_from(mean, [])
        over = self.base(mean)
        predicted = over * pairs[0].predicted
        for pair in pairs[1:]:
            predicted = np.where(pair.rows.target, pair.predicted, predicted)
        return ratio_mean(predicted, over, self.analysis.sampling.weights)

    def sample_variance(self, effect: Estimand, estimate: Estimate) -> float:
        """The variance of an effect on one group, about its value in these very rows.

        That is the source's share of the usual variance, plus sum w r^2 / n^2 for the noise
        that the group's n rows would have had, and what a joint model borrows from those rows.
        It takes no weights or clusters.
        """
        (pair,) = (pair for mean in effect.means for pair in self.pairs_of(mean))
        rows, residual = pair.rows, pair.rows.outcome - pair.predicted
        share = rows.source @ (rows.sampling.weights * estimate.influence) ** 2
        noise = pair.odds @ (rows.source * residual) ** 2 / rows.target.sum() ** 2
        if pair.arm_model and (small := pair.arm_model.joint.problem.small):
            noise /= small.retained
        borrowed = (
            np.sum((rows.target * pair.hc3.borrowed) ** 2) / rows.target.sum() ** 2
        )
        return float(share + noise + borrowed + estimate.bias_variance)

    def effects(self, estimator: Estimator) -> dict[str, Estimate]:
        """Every effect of the question, with its influence values."""
        effects = self.analysis.question.effects
        needed = {mean for effect in effects.values() for mean in effect.means}
        means = {mean: estimator(mean) for mean in needed}
        return {name: effect.of(means) for name, effect in effects.items()}

    def estimates(self, effects: Mapping[str, Estimate]) -> Estimates:
        """Those, with their covariance in place of their influence values."""
        sampling, asked = self.analysis.sampling, self.analysis.question.effects
        bias = np.array([np.atleast_1d(effect.bias) for effect in effects.values()])
        return Estimates(
            names=list(effects),
            values=np.array([effect.value for effect in effects.values()]),
            covariance=sampling.covariance([e.influence for e in effects.values()])
            + bias @ bias.T,
            df=np.full(len(effects), sampling.df, float),
            scales=[asked[n].scale if n in asked else "difference" for n in effects],
        )

    def slopes(self, effect: Estimand) -> dict[Mean, float]:
        """The derivative of an effect in each of its means."""
        means = list(dict.fromkeys(effect.means))
        units = {
            mean: Estimate(self.augmented(mean).value, unit)
            for mean, unit in zip(means, np.eye(len(means)), strict=True)
        }
        return dict(zip(means, effect.of(units).influence.tolist(), strict=True))


def _steps(plan: PairPlan, analysis: Analysis, method: str) -> tuple[Step, ...]:
    return steps_of(method, analysis.responses[plan.response].family, plan.to_overlap)


def _first_fit(plan: PairPlan, analysis: Analysis, method: str) -> Hashable:
    """A key that pairs have in common if they share their first fit."""
    first = _steps(plan, analysis, method)[0]
    if first.symmetric:
        return plan.both
    return (plan.source, plan.target) if first.ignores_outcome else plan


def count_fits(analysis: Analysis, method: str) -> int:
    plans = analysis.question.pairs
    firsts = {_first_fit(plan, analysis, method) for plan in plans}
    return len(firsts) + sum(len(_steps(plan, analysis, method)) - 1 for plan in plans)


def fit_in_turn(
    analysis: Analysis, method: str, fit: Callable[[PairPlan, Solved | None], Pair]
) -> list[Pair]:
    """`fit` is given each plan, and its first fit if another pair has made that already."""
    pairs: list[Pair] = []
    firsts: dict[Hashable, Solved] = {}
    for plan in analysis.question.pairs:
        key = _first_fit(plan, analysis, method)
        pairs.append(fit(plan, firsts.get(key)))
        firsts[key] = pairs[-1].stages[0].solved
    return pairs


def fit_pairs(
    analysis: Analysis, method: str, penalties: Penalties, fitter: Fitter
) -> FittedAnalysis:
    def fit(plan: PairPlan, shared: Solved | None) -> Pair:
        return fit_pair(
            plan,
            analysis.rows_of(plan),
            analysis.data,
            analysis.kept_in(plan),
            method,
            penalties[plan.source],
            fitter,
            shared,
            analysis.arm_model(plan),
        )

    return FittedAnalysis(analysis, fit_in_turn(analysis, method, fit))
