"""Which columns the joint outcome model shares between the arms, and which may differ."""

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.analysis.bends import OrdinaryScores
from causalcal.analysis.searches import uncorrelated
from causalcal.design.columns.standardized import Standardized
from causalcal.inference.analysis import Analysis, Response
from causalcal.inference.joint import FREE, JointPart, JointProblem
from causalcal.solvers.growth.regression import Budget
from causalcal.solvers.lasso.losses import POISSON
from causalcal.solvers.lasso.problem import Columns, Kept
from causalcal.solvers.ridge.posterior import Observed
from causalcal.solvers.ridge.small_effects import SmallEffects

# The kinds of column, each of which has a usual prior variance.
_FORMULA, _FOUND, _BEND = 1, 2, 3
_MOST_OF_THE_FORMULA, _MOST_EFFECTS = 200, 1000
# In standard deviations of the fitted rows.
_MOST_OVERSHOOT = 3.0
_MOST_VARIANCE_RATIO = 9.0
_MOST_VALUES_HELD = 2**23


def overshooting(
    analysis: Analysis, columns: Columns, fitted: Ints, predicted: Ints
) -> Ints:
    """The columns that go far beyond their range in the `fitted` rows, in the `predicted`.

    Under a log link, even a penalized slope in one would predict absurd counts there.
    """
    stored = analysis.data.stored
    added = range(stored.formula_columns.n_columns, columns.n_columns)
    sloped = np.setdiff1d(
        np.array([*stored.numeric, *added], np.intp), analysis.kept.columns
    )
    own, others = (columns.columns(sloped, rows)[1:] for rows in (fitted, predicted))
    above = others.max(axis=1) - own.max(axis=1)
    below = own.min(axis=1) - others.min(axis=1)
    return sloped[np.maximum(above, below) > _MOST_OVERSHOOT * own.std(axis=1)]


def _of_the_formula(
    analysis: Analysis, observed: Observed, scores: OrdinaryScores
) -> Ints:
    """All of its columns if the rows are as many, and otherwise those of the scores.

    Choosing them by the outcome would make the left-out residuals too small. The pairs' own
    outcome fits have all the columns.
    """
    count, rows = analysis.data.stored.formula_columns.n_columns, observed.weights > 0
    budget = Budget(observed.values[rows], observed.weights[rows], None, units=1)
    most = min(int(budget.terms), _MOST_OF_THE_FORMULA)
    if count <= most:
        return np.arange(count)
    return scores.selected[scores.selected < count][:most]


def _variance(values: Floats, weights: Floats) -> float:
    offsets = values - np.average(values, weights=weights)
    return float(np.average(offsets**2, weights=weights))


def _trust(response: Response, weights: Floats) -> Floats:
    """What each arm's rows count for, so that a far noisier arm does not spoil a quiet one.

    `weights` are by arm. In the other families, the variance follows the mean.
    """
    if not response.family.quadratic:
        return np.ones(len(weights))
    values = np.nan_to_num(response.values)
    variances = np.array([_variance(values, mass) for mass in weights])
    return np.minimum(_MOST_VARIANCE_RATIO * variances.min() / variances, 1)


def observed_in(
    analysis: Analysis, number: int, arms: list[int]
) -> tuple[Observed, Floats]:
    """A response in some arms, and what each arm's rows count for."""
    response, groups = analysis.responses[number], analysis.groups
    by_arm = (
        np.vstack([groups.indicator(arm) for arm in arms]) * analysis.sampling.weights
    )
    fitted, trust = np.isin(groups.codes, arms), _trust(response, by_arm)
    weights = trust @ by_arm
    values = np.where(fitted, response.values, 0.0)
    return Observed(response.family, values, weights / weights[fitted].mean()), trust


def _shared_part(analysis: Analysis, kinds: Ints) -> JointPart:
    """The kept columns come first. Their weak prior does not depend on a factor's coding."""
    kept, identity = analysis.kept.columns, np.eye(1 + len(kinds))
    gram = analysis.data.columns.work_on(kept, keep=False).gram(
        analysis.sampling.weights
    )
    free = identity[:, 1 : 1 + len(kept)] @ uncorrelated(gram[1:, 1:])
    return JointPart(
        np.hstack([identity[:, :1], free, identity[:, 1 + len(kept) :]]),
        np.append(np.full(1 + free.shape[1], FREE), kinds[len(kept) :]),
    )


def _effects_part(kinds: Ints, may_vary: Bools, n_arms: int) -> JointPart:
    """Of these, only the intercept has no penalty."""
    varying = np.flatnonzero(may_vary)[: _MOST_EFFECTS // max(n_arms - 1, 1)]
    return JointPart(
        np.eye(1 + len(kinds))[:, np.append(0, 1 + varying)],
        np.append(FREE, np.where(kinds[varying] == FREE, _FOUND, kinds[varying])),
    )


def joint_problem(
    analysis: Analysis,
    number: int,
    found: Ints,
    scores: OrdinaryScores,
    bends: Standardized | None,
    sample: Ints,
    small: SmallEffects | None,
) -> JointProblem:
    """For a response. `found` are the columns of the terms, and `sample` the rows searched."""
    data, codes, sampling = analysis.data, analysis.groups.codes, analysis.sampling
    response, arms = analysis.responses[number], analysis.varying_arms(number)
    observed, trust = observed_in(analysis, number, arms)
    columns = data.columns.beside(bends) if bends else data.columns
    hinges = np.arange(data.columns.n_columns, columns.n_columns)
    kept, formula = analysis.kept.columns, _of_the_formula(analysis, observed, scores)
    kinds: dict[int, int] = {}
    for label, chosen in (
        (FREE, kept),
        (_BEND, hinges),
        (_FOUND, found),
        (_FORMULA, formula),
    ):
        kinds |= {j: label for j in chosen.tolist() if j not in kinds}
    coded = Kept([term for term in analysis.kept.terms if term.coded]).columns
    alike = [coded, hinges[~scores.in_effects]]
    if response.family is POISSON:
        for j in overshooting(
            analysis, columns, sample[np.isin(codes[sample], arms)], sample
        ).tolist():
            kinds.pop(j, None)
        for arm in arms:
            alike.append(
                overshooting(analysis, columns, sample[codes[sample] == arm], sample)
            )

    indices, kind = np.array([[*kinds], [*kinds.values()]], np.intp).reshape(2, -1)
    working = columns.work_on(indices, len(indices) * len(codes) <= _MOST_VALUES_HELD)
    shared = _shared_part(analysis, kind)
    effects = _effects_part(kind, ~np.isin(indices, np.concatenate(alike)), len(arms))
    members = np.vstack([analysis.groups.indicator(arm) for arm in arms])
    chances = trust[:, None] * scores.chances(arms)
    chances /= chances.sum(axis=0)
    return JointProblem(
        working,
        shared,
        effects,
        observed,
        arms,
        members,
        chances,
        sampling.cluster,
        small,
    )
