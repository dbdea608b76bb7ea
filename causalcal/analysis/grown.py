"""Add the terms that were found to a design, and choose which ones each outcome fit keeps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.analysis.searches import FoundTerms
from causalcal.design.covariates import Covariate
from causalcal.design.pieces import Piece, Product, term_values
from causalcal.growth.extension import extend
from causalcal.growth.rounding import round_knots
from causalcal.growth.support import LEAST_UNITS, Budget, Reach
from causalcal.growth.thinning import Sampled
from causalcal.inference.analysis import Analysis
from causalcal.lasso.losses import POISSON
from causalcal.lasso.problem import Kept, KeptTerm

_UNITS_FOR_A_TERM = 5
# A bin's coefficient needs only enough rows to leave it a residual.
_LEAST_IN_A_BIN = 3
# In standard deviations of the fitted group.
_MOST_OVERSHOOT = 3.0


def grow(
    analysis: Analysis, found: FoundTerms, binned: Sequence[int], odds: Floats
) -> Analysis:
    """`binned` are the covariates whose bins to add, and `odds` weight the outcome fits."""
    data, sample = analysis.data, found.sample
    bins = [term for number in binned for term in _bins(number, sample[number])]
    terms = list(dict.fromkeys([*found.terms, *bins]))
    design, places = extend(data.design, terms, data.sampling.weights)
    column = dict(zip(terms, places.tolist(), strict=True))
    grown, kept = replace(analysis, data=replace(data, design=design)), {}
    for (source, response), own in found.outcomes.items():
        # A fit's own terms have the first claim on its rows.
        ordered = {term: column[term] for term in (*own, *terms)}
        kept[source, response] = _kept(
            grown, source, response, ordered, bins, odds, sample
        )
    return replace(grown, kept_in_outcomes=kept)


def _bins(number: int, covariate: Covariate) -> list[Product]:
    """Terms that span the bins of the check."""
    if covariate.levels is None:
        knots = round_knots(covariate, covariate.deciles.tolist())
        pieces = [Piece(number, "above", knot) for knot in knots]
    else:
        pieces = [
            Piece(number, "level", float(k)) for k in range(len(covariate.levels))
        ]
    if covariate.missing.any():
        pieces.append(Piece(number, "missing", 0.0))
    return [(piece,) for piece in pieces]


def _overshooting(grown: Analysis, fitted: Ints, predicted: Ints) -> list[int]:
    """The columns that go far beyond their range in the `fitted` rows, in the `predicted`.

    Under a log link, even a penalized slope in one would predict absurd counts there.
    """
    data = grown.data
    added = range(data.stored.formula_columns.n_columns, len(data.design.names))
    sloped = np.array([*data.stored.numeric, *added], np.intp)
    columns = np.setdiff1d(sloped, grown.kept.columns)
    own, others = (
        data.columns.columns(columns, rows)[1:] for rows in (fitted, predicted)
    )
    above = others.max(axis=1) - own.max(axis=1)
    below = own.min(axis=1) - others.min(axis=1)
    return columns[
        np.maximum(above, below) > _MOST_OVERSHOOT * own.std(axis=1)
    ].tolist()


def _kept(
    grown: Analysis,
    source: int,
    number: int,
    columns: Mapping[Product, int],
    bins: Sequence[Product],
    odds: Floats,
    sample: Sampled,
) -> Kept:
    """The user's kept terms, and as many of these, in order, as the source's rows can bear."""
    sampling, response = grown.sampling, grown.responses[number]
    codes = grown.groups.codes[sample.rows]
    inside = np.flatnonzero(codes == source)
    beyond = np.flatnonzero(np.isin(codes, grown.question.targets_of(source)))
    rows = sample.rows[inside]
    weights = sampling.weights[rows]
    cluster = None if sampling.cluster is None else sampling.cluster[rows]
    budget = Budget(response.values[rows], weights, cluster, _UNITS_FOR_A_TERM)
    reach = Reach(weights * odds[rows], len(beyond))
    free, barred = grown.kept.columns.tolist(), []
    if response.family is POISSON:
        barred = _overshooting(grown, rows, sample.rows[beyond])
    # The levels of a covariate make one term, so that one which the group lacks is completed.
    added: dict[Product | int, list[int]] = {}
    for term, j in columns.items():
        if j < 0 or j in free or j in barred:
            continue
        values = term_values(term, sample)[np.append(inside, beyond)]
        is_bin, own = term in bins, values[: len(rows)]
        if not is_bin and not reach.takes(values):
            if j >= grown.data.stored.formula_columns.n_columns:
                barred.append(j)
        elif budget.allows(own, _LEAST_IN_A_BIN if is_bin else LEAST_UNITS):
            budget.spend(own)
            free.append(j)
            is_level = is_bin and term[0].shape == "level"
            added.setdefault(term[0].covariate if is_level else term, []).append(j)
    terms = [KeptTerm(np.array(own), cells=len(own) + 1) for own in added.values()]
    return Kept([*grown.kept.terms, *terms], np.array(barred, np.intp))
