"""What a fit predicts where its rows leave the kept columns undetermined.

An arm that lacks a level of a kept factor says nothing about that level. Its fit can then
move in some directions at no cost, and a solver would settle them by which level happens to
be the reference. We take the fit whose kept terms vary least. That puts an absent level at
the arm's average, whatever the coding, and an absent cell of a product at what its main
effects predict.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import pinvh

from causalcal._types import Bools, Floats, Ints
from causalcal.solvers.lasso.problem import Kept, KeptTerm, Problem

_DEPENDENT, _UNMOVED, _NEGLIGIBLE = 1e-10, 1e-5, 1e-7
# The weight of an undetermined row beside one that the average is taken over.
_FAINT = 1e-3


def independent(gram: Floats) -> Bools:
    """Which columns are not combinations of those before them, by Cholesky's method."""
    factor, found = np.zeros_like(gram), np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        rest = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > _DEPENDENT * gram[j, j]:
            factor[j:, j], found[j] = rest / np.sqrt(rest[0]), True
    return found


def _null_space(gram: Floats, distinct: Bools) -> Floats:
    """A direction for each dependent column: itself, less its regression on the others."""
    directions = np.eye(len(gram))[:, ~distinct]
    directions[distinct] = -np.linalg.solve(
        gram[np.ix_(distinct, distinct)], gram[np.ix_(distinct, ~distinct)]
    )
    return directions


def _regression(gram: Floats, crossed: Floats) -> Floats:
    return pinvh(gram, rtol=1e-13) @ crossed


def weighty(values: Floats) -> Bools:
    """The rows whose weight in a fit is not on its way to 0."""
    return values > _NEGLIGIBLE * values.sum() / max(np.count_nonzero(values), 1)


@dataclass(frozen=True)
class Completion:
    """The linear map b - directions @ amounts @ b, on the intercept and the `columns`.

    It changes eta only in the `undetermined` rows. `free` are the columns that a solver needs.
    """

    columns: Ints
    free: Ints
    directions: Floats
    amounts: Floats
    undetermined: Bools

    def _widened(self, indices: Ints) -> tuple[Ints, Ints]:
        """Our columns and then the others of a fit, and where its coefficients go in those."""
        wider = np.append(self.columns, indices[~np.isin(indices, self.columns)])
        order = np.argsort(wider)
        places = order[np.searchsorted(wider, indices, sorter=order)]
        return wider, np.append(0, places + 1)

    def apply(self, indices: Ints, coefficients: Floats) -> tuple[Ints, Floats]:
        """A fit's columns and coefficients, completed. Those may be a matrix's columns."""
        wider, places = self._widened(indices)
        completed = np.zeros((len(wider) + 1, *coefficients.shape[1:]))
        completed[places] = coefficients
        kept_part = completed[: len(self.directions)]
        kept_part -= self.directions @ (self.amounts @ kept_part)
        return wider, completed

    def carried(self, mass: float, sums: Floats) -> Floats:
        """Sums of every column over some rows, as the completed fit sees those rows."""
        kept_sums = np.append(mass, sums[self.columns])
        kept_sums -= kept_sums @ self.directions @ self.amounts
        carried = sums.copy()
        carried[self.columns] = kept_sums[1:]
        return carried


def completion_of(
    problem: Problem, kept: Kept, known: Bools, averaged: Bools
) -> Completion | None:
    """For a fit on the `known` rows. None if no kept factor leaves another row in doubt."""
    if not any(term.coded for term in kept.terms):
        return None
    working = problem.design.work_on(kept.columns, keep=False)
    gram = working.gram(known.astype(float))
    distinct = independent(gram)
    if distinct.all() or not distinct[0]:
        return None
    directions = _null_space(gram, distinct)
    mixture = np.random.default_rng(0).uniform(1, 2, directions.shape[1])
    undetermined = ~known & (np.abs(working.predictor(directions @ mixture)) > _UNMOVED)
    if not undetermined.any():
        return None
    metric = working.gram(problem.weights * (averaged + _FAINT * undetermined))
    amounts = _least_varying(kept, metric / metric[0, 0], directions)
    return Completion(
        kept.columns, kept.columns[distinct[1:]], directions, amounts, undetermined
    )


def _least_varying(kept: Kept, gram: Floats, directions: Floats) -> Floats:
    """How far to go in each direction, as a linear function of the coefficients.

    Term by term, this minimizes the variance of what a term adds to its margins. The finest
    come first, so that districts explain what they can before their villages do.
    """
    amounts = np.zeros(directions.T.shape)
    remaining = np.diag(1 / np.linalg.norm(directions, axis=0))
    # The coefficients, after each term has passed to its margins what those can explain.
    passed = np.eye(len(gram))
    for term in sorted(kept.terms, key=lambda t: (-len(t.margins), -t.cells)):
        finest = kept.places(np.setdiff1d(term.columns, term.margins))
        lower = np.append(0, kept.places(term.margins))
        slopes = _regression(gram[np.ix_(lower, lower)], gram[np.ix_(lower, finest)])
        variance = gram[np.ix_(finest, finest)] - gram[np.ix_(finest, lower)] @ slopes
        moves = passed[finest] @ directions
        pulls = (variance @ moves @ remaining).T
        sizes, axes = np.linalg.eigh(pulls @ moves @ remaining)
        settled = sizes > _DEPENDENT
        inverse = axes[:, settled] / sizes[settled] @ axes[:, settled].T
        amounts += (
            remaining @ inverse @ (pulls @ passed[finest] - pulls @ moves @ amounts)
        )
        remaining = remaining @ axes[:, ~settled]
        passed[lower] += slopes @ passed[finest]
    return amounts


def on_outcome_scale(problem: Problem, indices: Ints, coefficients: Floats) -> Floats:
    """Give absent levels the effect that, in every row, would leave the mean prediction alone.

    An average of logits would not do, since a level without events has none.
    """
    from scipy.optimize import brentq

    assert problem.kept is not None
    design, mean = problem.design, problem.loss.mean
    known = problem.omega > 0
    weights = problem.weights * weighty(problem.omega)
    eta = design.work_on(indices, keep=False).predictor(coefficients) + problem.offset
    place = {column: k for k, column in enumerate(indices.tolist(), start=1)}
    shifted = coefficients.copy()
    products = Kept([KeptTerm(term.margins) for term in problem.kept.terms]).columns
    for term in problem.kept.terms:
        if not term.coded or len(term.margins) or np.isin(term.columns, products).all():
            continue
        working = design.work_on(term.columns, keep=False)
        gram = working.gram(known.astype(float))
        directions = _null_space(gram, independent(gram))
        # The coefficients of the column that is 1 at the absent levels.
        outside = directions.T @ working.gram((~known).astype(float))
        absent = directions @ _regression(outside @ directions, outside[:, 0])
        rows = working.predictor(absent) > 0.5
        if not rows.any():
            continue
        places = [0, *(place[column] for column in term.columns.tolist())]
        effect = working.predictor(coefficients[places])
        pooled = eta - effect + effect[rows].mean()
        reach = (np.abs(pooled - eta) * known).max() + 1
        shifted[places] += absent * brentq(
            lambda shift, pooled: weights @ (mean(pooled + shift) - mean(eta)),
            -reach,
            reach,
            args=(pooled,),
        )
    return shifted
