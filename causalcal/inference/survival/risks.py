"""Fit a survival analysis: the hazards, and then pairs of fits for two pseudo-outcomes.

Those are the risk by the horizon, and the time before it that is free of the event. A pair's
outcome model is the hazards' prediction, with a correction: the least squares fit of what that
misses, under the arm's weights, on the columns of its propensity fit and of the event's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from causalcal._types import Bools, Floats
from causalcal.data.follow_up import CENSORED, EVENT
from causalcal.data.sampling import effective_size
from causalcal.inference.analysis import Analysis, Response
from causalcal.inference.estimands import Mean
from causalcal.inference.fitted import FittedAnalysis, Penalties, fit_in_turn
from causalcal.inference.jackknife import Adjusted
from causalcal.inference.methods import Chain, Stage, steps_of
from causalcal.inference.pair import Pair, PairPlan, solve_or_share, task_of
from causalcal.inference.survival.hazards import RiskSets, fit_hazard
from causalcal.inference.survival.pseudo import BLOCK, ArmCurves
from causalcal.inference.survival.steps import Steps
from causalcal.scale import held_as, slices
from causalcal.solvers.fitter import Fitter
from causalcal.solvers.lasso.leverage import Linearized, is_full
from causalcal.solvers.lasso.losses import FAMILIES
from causalcal.solvers.lasso.problem import Kept, KeptTerm
from causalcal.solvers.task import Solved

# The two responses.
RISK, TIME_FREE = 0, 1
_ROWS_FOR_A_COLUMN = 3
# A row's weight is wild if it has this share of the arm's squared weights, and the correction
# has made it so many times as large.
_WILD_SHARE, _WILD_FACTOR = 0.1, 5.0


def suffixes(
    arms: Sequence[str], reference: int, several: bool
) -> tuple[list[str], dict[int, str]]:
    """What the names of the arms' means end in, and by arm those of its contrasts."""
    if not several:
        return ["0", "1"], {1: ""}
    of_means = [f"[{arm}]" for arm in arms]
    return of_means, {k: end for k, end in enumerate(of_means) if k != reference}


@dataclass(frozen=True)
class FittedRisks(FittedAnalysis):
    """`arms` has each one's hazards."""

    steps: Steps
    arms: Sequence[ArmCurves]

    def separation_bias(self, mean: Mean) -> Floats:
        """By arm, the doubt about a mean that its rows do not show.

        If no one in an arm has the event, or everyone does, it makes a 95% interval reach the
        exact binomial limit. If a covariate separates the arms, a risk may be anything.
        """
        analysis, arm = self.analysis, self.arms[mean.source]
        sampling, reach = analysis.sampling, 0.0
        if np.ptp(analysis.outcome.values[arm.member == 1]) < 1e-9:
            known = (
                sampling.weights * self.multiplier(mean) * (arm.endings.how != CENSORED)
            )
            reach = 1 - 0.025 ** (1 / effective_size(sampling.units.totals(known)))
        for pair in self.pairs_of(mean):
            if pair.plan.both in analysis.separated:
                weights = sampling.weights
                reach += float(weights @ pair.base / (weights @ self.base(mean)))
        if mean.response == TIME_FREE:
            reach *= -self.steps.times[-1]
        return np.eye(len(self.arms))[mean.source] * reach / ndtri(0.975)


def at_horizon(
    arms: Sequence[ArmCurves], steps: Steps
) -> tuple[list[Response], Floats]:
    """The two pseudo-outcomes. Also their predictions, by arm, response and row."""
    like, arms = arms[0].member, [arm.stored for arm in arms]
    n_rows, horizon = len(arms[0].member), steps.times[-1]
    multiples = np.array(
        [np.arange(len(steps.times)) == len(steps.times) - 1, -steps.widths]
    )
    predicted, values = np.zeros((len(arms), 2, n_rows)), np.zeros((2, n_rows))
    for prediction, arm in zip(predicted, arms, strict=True):
        for part in slices(n_rows, BLOCK):
            risks, residuals = arm.at(np.arange(part.start, part.stop))
            prediction[:, part] = multiples @ risks + [[0], [horizon]]
            values[:, part] += (
                arm.member[part] * prediction[:, part] + multiples @ residuals
            )
    names = "risk", "time free of the event"
    linear = FAMILIES["gaussian"]
    return [
        Response(n, linear, held_as(like, v))
        for n, v in zip(names, values, strict=True)
    ], held_as(like, predicted)


def correction_of(chain: Chain) -> Linearized:
    solved = chain.outcome.solved
    problem, fit = solved.task.problem, solved.fit
    columns = problem.design.work_on(fit.indices, keep=False)
    return Linearized(problem, columns, fit.eta, fit.basis)


def _through(chain: Chain, fit: Linearized) -> Floats:
    """The weight that each row has through the correction."""
    gap = chain.base - chain.odds
    return fit.omega * fit.response_to(chain.rows.sampling.weights * gap)


def jackknife_weights(chain: Chain) -> tuple[Floats, Bools]:
    """What HC3 has in place of the odds, and the rows whose residual it takes uncorrected.

    A residual also counts through the correction, and as it would be if left out. Where the
    leverage is 1, the correction leaves none. The same weights serve every step.
    """
    fit, sampling = correction_of(chain), chain.rows.sampling
    gap, through = chain.base - chain.odds, _through(chain, fit)
    pull = (gap - through) / np.where(fit.omega > 0, fit.omega, np.inf)
    moves, leverage = fit.left_out(sampling.cluster, slope=pull)
    alone = is_full(leverage)
    return chain.odds + through - np.where(alone, 0, fit.omega * moves), alone


def _corrected_columns(
    score: Solved,
    event: Solved | None,
    kept: Kept | None,
    arm_rows: int,
    unsupported: list[int],
) -> Kept:
    """The kept terms, and as many of the fits' columns as the arm bears. No other may enter."""
    kept, selected = kept or Kept(), []
    for fit in (solved.fit for solved in (score, event) if solved):
        selected += fit.indices[
            np.argsort(-np.abs(fit.coefficients[1:]), kind="stable")
        ].tolist()
    room = max(arm_rows // _ROWS_FOR_A_COLUMN - len(kept.columns), 0)
    added = np.array(
        [j for j in dict.fromkeys(selected) if j not in kept.columns][:room], np.intp
    )
    used = Kept([*kept.terms, KeptTerm(added[~np.isin(added, unsupported)])])
    everything = np.arange(score.task.problem.design.n_columns)
    return replace(used, barred=np.setdiff1d(everything, used.columns))


def _unsupported_column(chain: Chain, kept: Kept | None) -> int | None:
    """The column, if any, that the correction carries far from a few rows of its arm.

    Least squares does not shrink such a slope, so those rows would decide the variance. It is
    the column that gives most of its leverage to the row with the largest weight.
    """
    fit, sampling = correction_of(chain), chain.rows.sampling
    sizes = np.abs(jackknife_weights(chain)[0])
    usual = (sampling.weights @ chain.odds) / (sampling.weights @ chain.rows.source)
    squares = (sampling.weights * sizes) ** 2
    wild = (squares > _WILD_SHARE * squares.sum()) & (
        sizes > _WILD_FACTOR * np.maximum(chain.odds, max(float(usual), 1))
    )
    optional = ~np.isin(fit.columns.indices, (kept or Kept()).columns)
    if not (wild.any() and optional.any()):
        return None
    heaviest = (wild * squares == (wild * squares).max()).astype(float)
    row = fit.columns.total(heaviest)
    leverages = (row * (fit.whiten.T @ (fit.whiten @ row)))[1:]
    return int(fit.columns.indices[optional][leverages[optional].argmax()])


def _fit_pair(
    analysis: Analysis,
    plan: PairPlan,
    event: Solved | None,
    predicted: Floats,
    penalties: Penalties,
    fitter: Fitter,
    shared: Solved | None,
    adaptive: bool,
) -> Pair:
    rows, data, kept = analysis.rows_of(plan), analysis.data, analysis.kept_in(plan)
    first, second = steps_of("rcal", rows.family, plan.to_overlap)
    penalty, start = penalties[plan.source]["propensity"], np.zeros_like(predicted)
    task, omega_slope = task_of(
        plan, first, rows, data, kept["propensity"], penalty, start
    )
    score = Stage(solve_or_share(task, shared, fitter), omega_slope)

    def corrected(unsupported: list[int], fitter: Fitter) -> Chain:
        columns = _corrected_columns(
            score.solved, event, kept["outcome"], int(rows.source.sum()), unsupported
        )
        task, omega_slope = task_of(
            plan,
            second,
            rows,
            data,
            columns,
            "largest",
            score.solved.fit.eta,
            predicted,
        )
        solved = fitter.solve(replace(task, name=f"Correction, {plan.name}"))
        solved = replace(solved, fit=replace(solved.fit, rule="fixed"))
        return Chain(rows, (score, Stage(solved, omega_slope)))

    unsupported: list[int] = []
    chain = corrected(unsupported, fitter)
    while adaptive and (j := _unsupported_column(chain, kept["outcome"])) is not None:
        unsupported.append(j)
        chain = corrected(unsupported, fitter.again())
    weights, alone = jackknife_weights(chain)
    residuals = rows.outcome - np.where(alone, predicted, chain.predicted)
    phi = chain.base * chain.predicted + weights * residuals
    whole_weights = chain.odds + _through(chain, correction_of(chain))
    return Pair(rows, chain.stages, plan, Adjusted(phi, 0, whole_weights))


def fit_risks(
    steps: Steps,
    by_arm: Sequence[Sequence[RiskSets]],
    analysis: Analysis,
    penalties: Penalties,
    fitter: Fitter,
    adaptive: bool,
) -> FittedRisks:
    """The result's analysis has the pseudo-outcomes as its responses."""
    arms = []
    for arm, ways in enumerate(by_arm):
        penalty = penalties[arm]["outcome"]
        hazards = {
            sets.end: fit_hazard(analysis, sets, arm, penalty, fitter) for sets in ways
        }
        arms.append(ArmCurves(hazards, ways[0].endings, analysis.groups.indicator(arm)))
    responses, predicted = at_horizon(arms, steps)
    analysis = replace(analysis, responses=responses)

    def fit(plan: PairPlan, shared: Solved | None) -> Pair:
        event = arms[plan.source].hazards[EVENT].solved
        offset = predicted[plan.source, plan.response]
        return _fit_pair(
            analysis, plan, event, offset, penalties, fitter, shared, adaptive
        )

    return FittedRisks(analysis, fit_in_turn(analysis, "rcal", fit), steps, arms)
