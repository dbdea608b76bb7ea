"""HC3: augmented values that allow for the fits adapting to each row.

Hold the standardization, the penalties, the selected columns and their signs fixed. Let
`pull` be the derivative of the estimate in one fit's eta, row by row. A row's weight then
moves the estimate through that fit by

    omega * slope * reply,   where  reply = -f'H^-1 E[pull * f],

and if omega follows the fit before, `omega_slope * slope * reply` joins that fit's pull.
So one backward pass along the chain gives the derivatives of every method.

The jackknife also sees each row as the fits would have without it. Where the outcome fit
is weighted by the odds, that comes to dividing its residuals by 1 - leverage, since the
terms from the propensity fit cancel. Otherwise those terms are added too.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.data.sampling import BlockUnits, count_units
from causalcal.inference.joint_jackknife import joint_terms
from causalcal.inference.methods import Chain, Stage
from causalcal.scale import by_row, counts_of, row_blocks, summed
from causalcal.solvers.lasso.leverage import Linearized, is_full, whitened
from causalcal.solvers.lasso.problem import Working
from causalcal.solvers.ridge.small_effects import Closing


@dataclass(frozen=True)
class Adjusted:
    """`phi` is the derivative of E[phi] in each row's weight, shifted to have that mean."""

    phi: Floats
    # The rows or clusters that could not be corrected.
    full_leverage: int
    # What each row counts for through all the fits. See `Chain.whole_weights`.
    whole_weights: Floats
    # The part of `phi` that comes through a joint model.
    borrowed: Floats | float = 0.0
    # The bias in E[phi] for one prior standard deviation of each of that model's coefficients.
    bias: Floats = field(default_factory=lambda: np.zeros(0))
    # What balancing many small effects did. Its shift is in the mean of `phi`.
    closing: Closing | None = None

    @property
    def shift(self) -> float:
        return self.closing.shift if self.closing else 0.0


@dataclass(frozen=True)
class _Link:
    stage: Stage
    fit: Linearized
    pull: Floats
    reply: Floats

    @property
    def sensitivity(self) -> Floats:
        """The derivative of a row's adjusted phi in its own eta."""
        return self.pull + self.fit.omega * self.reply * self.fit.curvature


def _backward(chain: Chain) -> list[_Link]:
    """The chain's fits, the last first."""
    rows, odds, links = chain.rows, chain.odds, []
    pull = np.zeros_like(odds)
    for stage in reversed(chain.stages):
        problem, found = stage.solved.task.problem, stage.solved.fit
        columns = problem.design.work_on(found.indices, keep=False)
        fit = Linearized(problem, columns, found.eta, found.basis)
        if stage is chain.propensity:
            pull = pull + chain.score_slope
        elif stage is chain.outcome:
            pull = pull + (chain.base - odds) * fit.curvature
        reply = -fit.response_to(rows.sampling.weights * pull)
        links.append(_Link(stage, fit, pull, reply))
        pull = stage.omega_slope * fit.slope * reply
    return links


def adjusted_phi(chain: Chain, leverage: bool = True) -> Adjusted:
    links, phi, sampling = _backward(chain), chain.phi, chain.rows.sampling
    for link in links:
        phi = phi + link.fit.omega * link.fit.slope * link.reply
    outcome, score = (
        next(link for link in links if link.stage is stage)
        for stage in (chain.outcome, chain.propensity)
    )
    of_outcomes = (link for link in links if link.stage.solved.task.role == "outcome")
    through = -sum((link.fit.omega * link.reply for link in of_outcomes), np.zeros(()))
    curvature = outcome.fit.curvature
    found = Adjusted(
        phi,
        0,
        chain.whole_weights((chain.base - chain.odds - through) * curvature, curvature),
    )
    if leverage:
        moves, sizes = outcome.fit.left_out(sampling.cluster)
        terms, full = _score_terms(chain, outcome, score, moves, sampling.cluster)
        if chain.arm_model is None:
            full = max(full, count_units(is_full(sizes), sampling.cluster))
            phi = phi + outcome.sensitivity * moves + terms
            found = replace(found, phi=phi, full_leverage=full)
        else:
            moved = np.where(is_full(sizes), np.nan, moves)
            joint = joint_terms(chain, chain.arm_model, through, moved)
            phi = phi + joint.own + joint.borrowed + terms
            found = Adjusted(
                phi,
                full,
                joint.whole_weights,
                joint.borrowed,
                joint.bias,
                joint.closing,
            )
    missing = sampling.weights @ (chain.phi - found.phi) + found.shift
    return replace(found, phi=found.phi + missing * _spread(chain, found))


def _spread(chain: Chain, found: Adjusted) -> Floats | float:
    """How to share a change of phi's mean among the rows. A shift belongs to the target."""
    if found.closing is None or not chain.base.any():
        return 1.0
    return chain.base / (chain.rows.sampling.weights @ chain.base)


def _score_terms(
    chain: Chain,
    outcome: _Link,
    score: _Link,
    outcome_moves: Floats,
    cluster: Ints | None,
) -> tuple[Floats | float, int]:
    """What the propensity fit adds on losing a row, and its units with a leverage of 1."""
    if outcome.stage.omega_slope.any() and not chain.rows.to_overlap:
        return 0.0, 0
    score_moves, leverage = score.fit.left_out(cluster)
    # The second derivative of a row's adjusted phi, in the two fits' etas.
    mixed = chain.mixed_slope * outcome.fit.curvature
    for link in (score, outcome):
        mixed = mixed + link.stage.omega_slope * link.fit.curvature * link.reply
    terms = score_moves * (score.sensitivity + mixed * outcome_moves)
    terms -= _through_others(
        score.fit,
        score_moves,
        outcome.fit,
        outcome_moves,
        chain.rows.sampling.weights * mixed,
        cluster,
    )
    return terms, count_units(is_full(leverage), cluster)


def _through_others(
    score: Linearized,
    score_moves: Floats,
    outcome: Linearized,
    outcome_moves: Floats,
    mixed: Floats,
    cluster: Ints | None,
) -> Floats:
    """What the two fits' joint shift, on losing a row or its cluster, does to all rows."""
    fits = outcome.columns, outcome.whiten, score.columns, score.whiten
    counts = counts_of(mixed)
    joint = summed(_joint, *fits, mixed, counts)
    push = score.mass * (score.slope + score.curvature * score_moves)
    along = by_row(_along, *fits, joint, push, cluster, counts)
    return outcome.omega * (outcome.slope + outcome.curvature * outcome_moves) * along


def _joint(
    one: Working,
    for_one: Floats,
    other: Working,
    for_other: Floats,
    mixed: Floats,
    counts: Any,
) -> Floats:
    mass = mixed * counts
    parts = (
        whitened(one, for_one, rows) * mass[rows] @ whitened(other, for_other, rows).T
        for rows in row_blocks(len(mixed), one.size + other.size)
    )
    return sum(parts, np.zeros(()))


def _along(
    one: Working,
    for_one: Floats,
    other: Working,
    for_other: Floats,
    joint: Floats,
    push: Floats,
    cluster: Ints | None,
    counts: Any,
) -> Floats:
    blocks = row_blocks(len(push), one.size + other.size)
    units = BlockUnits.of(cluster, counts).cluster
    push = push if units is None else push * counts

    def shifts(rows: slice) -> Floats:
        return joint @ (whitened(other, for_other, rows) * push[rows])

    if units is not None:
        totals = np.zeros((units.max() + 1, len(joint)))
        for rows in blocks:
            np.add.at(totals, units[rows], shifts(rows).T)
    along = (
        whitened(one, for_one, rows)
        * (shifts(rows) if units is None else totals[units[rows]].T)
        for rows in blocks
    )
    return np.concatenate([part.sum(axis=0) for part in along])
