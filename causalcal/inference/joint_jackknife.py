"""What HC3 adds when a joint model is the outcome fit's offset.

Every row with an outcome then has a weight in the estimate, whatever its arm.
"""

from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats
from causalcal.inference.joint import ArmModel
from causalcal.inference.methods import Chain, PairRows
from causalcal.solvers.ridge.small_effects import Closing

# Of the source's weight, for one row.
_HEAVY_SHARE = 0.1
# How many times flatter than the joint model an outcome fit may be, and keep its weights.
_FLATTEST = 2.0


@dataclass(frozen=True)
class JointTerms:
    """What a row adds to phi through its `own` prediction, and what through the others'."""

    own: Floats
    borrowed: Floats
    whole_weights: Floats
    bias: Floats
    closing: Closing | None


def joint_terms(
    chain: Chain, model: ArmModel, through: Floats, moves: Floats
) -> JointTerms:
    """`through` is the weight that each row has through the outcome fit. `moves` are that
    fit's own on losing a row, and NaN where its leverage is 1.
    """
    rows, weights = chain.rows, chain.rows.sampling.weights
    left_out = _left_out(chain, model, moves)
    slope = rows.family.curvature(rows.outcome, chain.outcome.solved.fit.eta)
    # The row's share in the target, less its whole weight as a source.
    gap = chain.base - chain.odds - through
    joint, pull = model.joint, weights * gap * slope
    reply, bias = joint.answer(model.place, pull)
    own_slope = rows.family.curvature(rows.outcome, joint.shared.eta)
    closing, small = None, joint.problem.small
    if small is not None:
        closing = small.close(pull - reply * own_slope)
        reply = reply + closing.weights
    whole_weights = chain.whole_weights((pull - reply * own_slope) / weights, slope)
    # Where the outcome fit separates its rows, `through` can grow as 1 / slope. Together those
    # rows may stand for the whole target, and not for more.
    usual = rows.family.curvature(rows.outcome, model.eta)
    flat = through * np.maximum(1 - _FLATTEST * slope / np.maximum(usual, 1e-300), 0)
    mass, whole = float(weights @ np.abs(flat)), float(weights @ chain.base)
    gap += flat * (1 - whole / (max(mass, whole) or 1))
    left_out = _with_usual_noise(rows, left_out, model.eta, weights * gap)
    errors = np.where(rows.source == 1, rows.outcome - left_out, model.joint.errors)
    own, as_source = gap * (left_out - chain.predicted), chain.base - gap
    if small is not None:
        # Every residual has also lost a share of its noise to the small effects' fit.
        own = own + as_source * errors * (small.retained**-0.5 - 1)
        errors = errors * small.retained**-0.5
    return JointTerms(own, reply / weights * errors, whole_weights, bias, closing)


def _left_out(chain: Chain, model: ArmModel, moves: Floats) -> Floats:
    """Each row's prediction, had it or its cluster been left out of both fits.

    A kept column is in both, and to count both of their moves may overstate the noise. The
    joint model's predictions alone are then used if they are the closer.
    """
    rows, solved = chain.rows, chain.outcome.solved
    alone = model.eta + model.moves
    both = np.where(np.isnan(moves), alone, solved.fit.eta + model.moves + moves)
    etas = [both, alone] if len(solved.fit.free) else [both]
    means = [rows.family.mean(eta) for eta in etas]
    if not rows.family.quadratic:
        # One step from a log overshoots.
        means = [
            np.minimum(m, np.maximum(chain.predicted, rows.outcome.max()))
            for m in means
        ]
    mass = rows.sampling.weights * solved.task.problem.omega
    return min(means, key=lambda mean: float(mass @ (rows.outcome - mean) ** 2))


def _with_usual_noise(
    rows: PairRows, left_out: Floats, eta: Floats, pull: Floats
) -> Floats:
    """The left-out means, moved so that no heavy row has less than the usual residual.

    A few residuals that are small by chance would otherwise be the whole variance. `eta` is
    the joint model's, which does not follow those few rows.
    """
    sizes = rows.source * np.abs(pull)
    heavy = sizes > _HEAVY_SHARE * sizes.sum()
    mass = rows.source * rows.sampling.weights
    variance = rows.family.curvature(rows.outcome, eta)
    squares = float(mass @ rows.family.slope(rows.outcome, eta) ** 2)
    noise = squares / max(float(mass @ variance), 1e-300)
    residuals = rows.outcome - left_out
    least = np.copysign(np.sqrt(noise * variance), residuals)
    return np.where(
        heavy & (np.abs(residuals) < np.abs(least)), rows.outcome - least, left_out
    )
