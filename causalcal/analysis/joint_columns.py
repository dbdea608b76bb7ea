"""Which columns the joint outcome model shares between the arms, and which may differ."""

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.analysis.bends import Scores
from causalcal.columns.standardized import Standardized
from causalcal.growth.support import Budget
from causalcal.inference.analysis import Analysis, Response
from causalcal.inference.joint import FREE, JointPart, JointProblem
from causalcal.lasso.losses import POISSON
from causalcal.lasso.problem import Kept, no_columns
from causalcal.lasso.protocol import Columns, Working
from causalcal.ridge.posterior import Observed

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


def _of_the_formula(analysis: Analysis, observed: Observed, scores: Scores) -> Ints:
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


def _trust(response: Response, weights: Floats) -> Floats:
    """What each arm's rows count for, so that a far noisier arm does not spoil a quiet one.

    `weights` are by arm. In the other families, the variance follows the mean.
    """
    if not response.family.quadratic:
        return np.ones(len(weights))
    values = np.nan_to_num(response.values)
    variances = np.array([np.cov(values, aweights=own, ddof=0) for own in weights])
    return np.minimum(_MOST_VARIANCE_RATIO * variances.min() / variances, 1)


def _uncorrelated(working: Working, count: int, weights: Floats) -> Floats:
    """Combinations of variance 1 that span the first columns, whatever a factor's coding."""
    own = slice(1, 1 + count)
    sizes, axes = np.linalg.eigh(working.gram(weights)[own, own])
    varies = sizes > 1e-10 * sizes.max(initial=1)
    basis = np.zeros((working.size, varies.sum()))
    basis[own] = axes[:, varies] / np.sqrt(sizes[varies])
    return basis


def joint_problem(
    analysis: Analysis,
    number: int,
    found: Ints,
    scores: Scores,
    bends: Standardized | None,
    sample: Ints,
) -> JointProblem:
    """For a response. `found` are the columns of the terms, and `sample` the rows searched."""
    data, codes, sampling = analysis.data, analysis.groups.codes, analysis.sampling
    response, arms = analysis.responses[number], analysis.varying_arms(number)
    members = np.array([analysis.groups.indicator(arm) for arm in arms])
    fitted = np.isin(codes, arms)
    trust = _trust(response, members * sampling.weights)
    weights = trust @ members * sampling.weights
    weights /= weights[fitted].mean()
    observed = Observed(
        response.family, np.where(fitted, response.values, 0.0), weights
    )

    columns = data.columns.beside(bends) if bends else data.columns
    hinges = np.arange(data.columns.n_columns, columns.n_columns)
    kept, formula = analysis.kept.columns, _of_the_formula(analysis, observed, scores)
    kinds: dict[int, int] = {}
    for label, own in (
        (FREE, kept),
        (_BEND, hinges),
        (_FOUND, found),
        (_FORMULA, formula),
    ):
        kinds |= {j: label for j in own.tolist() if j not in kinds}
    coded = Kept([term for term in analysis.kept.terms if term.coded]).columns
    alike = [coded, hinges[~scores.in_effects]]
    if response.family is POISSON:
        for j in overshooting(
            analysis, columns, sample[fitted[sample]], sample
        ).tolist():
            kinds.pop(j, None)
        for arm in arms:
            alike.append(
                overshooting(analysis, columns, sample[codes[sample] == arm], sample)
            )

    indices, kind = np.array([[*kinds], [*kinds.values()]], np.intp).reshape(2, -1)
    working = columns.work_on(indices, len(indices) * len(codes) <= _MOST_VALUES_HELD)
    identity = np.eye(working.size)
    free = (
        _uncorrelated(working, len(kept), sampling.weights)
        if len(kept)
        else identity[:, :0]
    )
    shared = JointPart(
        np.hstack([identity[:, :1], free, identity[:, 1 + len(kept) :]]),
        np.append(np.full(1 + free.shape[1], FREE), kind[len(kept) :]),
    )
    varying = np.flatnonzero(~np.isin(indices, np.concatenate([no_columns(), *alike])))
    varying = varying[: _MOST_EFFECTS // max(len(arms) - 1, 1)]
    effects = JointPart(
        identity[:, np.append(0, 1 + varying)],
        np.append(FREE, np.where(kind[varying] == FREE, _FOUND, kind[varying])),
    )
    chances = trust[:, None] * scores.chances(arms)
    chances /= chances.sum(axis=0)
    return JointProblem(
        working, shared, effects, observed, arms, members, chances, sampling.cluster
    )
