"""One outcome model for all arms, in which an arm borrows the others' shape where it is scarce.

Arm a's eta is `shared(x) + contrast[a] @ effects(x)`. It comes from three ridge fits.

1. Both parts are fitted together.
2. The effects are fitted again, to the arm's contrast less its expectation given x, as in
   Robinson (1988). That is 0 where only one arm is found, so an effect cannot serve to mend the
   shared part there and then be carried to where it was never seen.
3. The shared part is fitted again, beside those effects.

If many columns each matter a little, their fit is an offset in all three.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from causalcal._types import Floats, Ints
from causalcal.solvers.lasso.leverage import capped
from causalcal.solvers.lasso.problem import Working
from causalcal.solvers.ridge.interacted import Interacted
from causalcal.solvers.ridge.left_out import moves_by_block
from causalcal.solvers.ridge.posterior import (
    Observed,
    Prior,
    Ridge,
    fit_ridge,
)
from causalcal.solvers.ridge.small_effects import SmallEffects

# The kind of a column without a penalty to speak of. Other kinds are numbered from 1.
FREE = 0
_ROUNDS = 8
# Prior variances, in units of a linear outcome's own, and otherwise of a log or logit.
_WIDE, _AT_FIRST = 100.0, 0.01
_FIRMNESS_OF_SHARED, _FIRMNESS_OF_EFFECTS = 0.2, 2.0
# An effect may grow with the shared part. At -1 or 1, one arm's outcome is about flat.
_VARIANCE_OF_PROPORTION = 4.0


@dataclass(frozen=True)
class JointPart:
    """Some combinations of the working set's columns, the intercept first, and their kinds."""

    basis: Floats
    kinds: Ints


@dataclass(frozen=True)
class JointProblem:
    """`members` is 1 in each of the `arms`' rows, and `chances` has each arm's probability."""

    working: Working
    shared: JointPart
    effects: JointPart
    observed: Observed
    arms: Sequence[int]
    members: Floats
    chances: Floats
    cluster: Ints | None
    small: SmallEffects | None = None

    @property
    def offset(self) -> Floats | float:
        return 0.0 if self.small is None else self.small.remainder.fit.offset

    @cached_property
    def contrasts(self) -> Floats:
        """A row for each arm, with mean 0 over the rows. Any two are 1 apart."""
        contrasts = helmert(len(self.arms)).T / np.sqrt(2)
        shares = self.members @ self.observed.weights
        return contrasts - shares @ contrasts / shares.sum()

    @cached_property
    def level(self) -> float:
        """The eta of the intercept alone."""
        observed = self.observed
        mean = np.average(observed.values, weights=observed.weights)
        return observed.family.link(float(mean))

    @cached_property
    def unit(self) -> float:
        """The scale of eta's variance."""
        observed = self.observed
        if not observed.family.quadratic:
            return 1.0
        squares = (observed.values - self.level) ** 2
        return float(np.average(squares, weights=observed.weights > 0))

    def whole(self, arms: Floats, effects: Floats) -> Interacted:
        """The shared part and the `effects`, for rows that are in each arm by these shares."""
        multipliers = np.vstack([np.ones_like(arms[0]), self.contrasts.T @ arms])
        bases = [self.shared.basis, *[effects] * (len(self.arms) - 1)]
        return Interacted(self.working, multipliers, bases)

    def prior(self, part: JointPart, firmness: float, first: int = 0) -> Prior:
        """Its ties and kinds are numbered from `first`."""
        free, ties = part.kinds == FREE, np.arange(len(part.kinds))
        variances = self.unit * np.where(free, _WIDE, _AT_FIRST)
        return Prior(variances, first + ties, first + part.kinds, firmness * ~free)


@dataclass(frozen=True)
class JointModel:
    """The three fits, of which one arm needs no second.

    By arm, `slopes` are the coefficients of the working set, and `moves` is how eta would
    move without each row or its cluster.
    """

    problem: JointProblem
    together: Ridge
    effects: Ridge | None
    shared: Ridge
    slopes: Floats
    eta: Floats
    moves: Floats

    @cached_property
    def errors(self) -> Floats:
        """Each row's residual in its own arm, had it been left out."""
        problem = self.problem
        left_out = np.sum(problem.members * (self.eta + self.moves), axis=0)
        observed = problem.observed
        return (observed.weights > 0) * (
            observed.values - observed.family.mean(left_out)
        )

    def answer(self, place: int, pull: Floats) -> tuple[Floats, Floats]:
        """For the sum of `pull` times one arm's eta: its derivative in each row's response,
        and the bias that one prior standard deviation of each coefficient would give it.
        """
        problem, observed = self.problem, self.problem.observed
        reply = self.shared.reply(self.shared.columns.total(pull))
        if self.effects is None:
            prior, basis = self.shared.prior, problem.effects.basis
        else:
            basis = self.effects.columns.bases[0]
            prior = Prior.joined([self.shared.prior, self.effects.prior])
        columns = problem.whole(problem.members, basis)
        plain = replace(columns, multipliers=np.ones((len(problem.arms), 1)))
        wanted = plain.total(np.append(1, problem.contrasts[place])[:, None] * pull)
        n_shared = len(problem.shared.kinds)
        if self.effects is not None:
            taken = columns.total(observed.information(self.shared.eta) * reply)
            second = self.effects.reply((wanted - taken)[n_shared:])
            expected = problem.whole(problem.chances, problem.effects.basis)
            back = -expected.total(observed.information(self.effects.eta) * second)
            reply = reply + second + self.together.reply(back)
        gaps = wanted - columns.total(observed.information(self.shared.eta) * reply)
        # A free column of the shared part is as good as fitted without a prior.
        gaps[:n_shared] *= problem.shared.kinds != FREE
        return observed.weights * reply, gaps * np.sqrt(prior.variances)


def fit_together(problem: JointProblem) -> Ridge:
    """The first of the three fits."""
    observed, copies = problem.observed, len(problem.arms) - 1
    shared = problem.prior(problem.shared, _FIRMNESS_OF_SHARED)
    first = len(shared.ties) + int(shared.kinds.max())
    effects = problem.prior(problem.effects, _FIRMNESS_OF_EFFECTS, first)
    start = np.full_like(observed.values, problem.level) + problem.offset
    columns = problem.whole(problem.members, problem.effects.basis)
    by_arm = np.vstack([np.ones(copies + 1), problem.contrasts.T])
    return fit_ridge(
        replace(columns, groups=(by_arm, problem.members)),
        observed,
        start,
        Prior.joined([shared, *[effects] * copies]),
        observed.noise(start),
        _ROUNDS,
        learn_noise=not observed.has_fixed_noise,
    )


def _fit_effects(problem: JointProblem, together: Ridge, left_out: Floats) -> Ridge:
    """The second. Its last column is the shared part as first fitted."""
    observed, copies = problem.observed, len(problem.arms) - 1
    expected = problem.whole(problem.chances, problem.effects.basis)
    surprise = problem.contrasts.T @ (problem.members - problem.chances)
    outlook = np.append(0, together.columns.slopes(together.coefficients)[0, 1:])
    part = JointPart(
        np.column_stack([problem.effects.basis, outlook]),
        np.append(problem.effects.kinds, FREE),
    )
    prior = problem.prior(part, _FIRMNESS_OF_EFFECTS)
    prior.variances[-1] = _VARIANCE_OF_PROPORTION
    noise = together.noise
    if not observed.has_fixed_noise:
        # That of the rows which these effects rest on.
        noise_variance = observed.noise(left_out, np.sum(surprise**2, axis=0))
        noise = max(noise_variance, 1e-3 * noise)
    return fit_ridge(
        Interacted(problem.working, surprise, [part.basis] * copies),
        observed,
        problem.level + problem.offset + expected.predictor(together.coefficients),
        Prior.joined([prior] * copies),
        noise,
        _ROUNDS,
    )


def fit_joint(problem: JointProblem) -> JointModel:
    working, observed, members = problem.working, problem.observed, problem.members
    together, contrasts = fit_together(problem), problem.contrasts
    by_block = moves_by_block(together, observed, problem.cluster)
    moves = capped(by_block[0] + contrasts @ by_block[1:], observed.family)
    effects, shared = None, together
    slopes = np.zeros((len(problem.arms), working.size))
    slopes[:, 0] = problem.level
    if len(problem.arms) > 1:
        left_out = together.eta + np.sum(members * moves, axis=0)
        effects = _fit_effects(problem, together, left_out)
        slopes += contrasts @ effects.columns.slopes(effects.coefficients)
        shared = fit_ridge(
            Interacted(working, np.ones_like(members[:1]), [problem.shared.basis]),
            observed,
            np.sum(members * working.predictor(slopes), axis=0) + problem.offset,
            together.prior.first(len(problem.shared.kinds)),
            together.noise,
        )
    slopes += shared.columns.slopes(shared.coefficients)
    eta = working.predictor(slopes) + problem.offset
    return JointModel(problem, together, effects, shared, slopes, eta, moves)


@dataclass(frozen=True)
class ArmModel:
    """The joint model, for the arm at this place among its own."""

    joint: JointModel
    place: int

    @property
    def eta(self) -> Floats:
        return self.joint.eta[self.place]

    @property
    def moves(self) -> Floats:
        return self.joint.moves[self.place]

    @property
    def terms(self) -> tuple[Ints, Floats]:
        """Its columns, and their coefficients after the intercept's."""
        problem, slopes = self.joint.problem, self.joint.slopes[self.place]
        if problem.small is None:
            return problem.working.indices, slopes
        indices = np.append(problem.working.indices, problem.small.indices)
        used, places = np.unique(indices, return_inverse=True)
        totals = np.bincount(
            places, np.append(slopes[1:], problem.small.remainder.fit.slopes)
        )
        return used, np.append(slopes[0], totals)
