"""`fit_adaptive`: grow the design, fit as usual, and keep the bins of what fails the check."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from causalcal._parallel import caught_warnings
from causalcal._threads import one_blas_thread
from causalcal._types import Floats, Ints
from causalcal.design.covariates import Covariate
from causalcal.design.matrix import Design
from causalcal.design.pieces import Piece, Product, term_values
from causalcal.errors import NoSolutionError, check_count, listing, warn
from causalcal.fitting.fitter import Settings
from causalcal.fitting.kept import kept_of
from causalcal.growth.extension import extend
from causalcal.growth.rounding import round_knots
from causalcal.growth.support import LEAST_UNITS, Budget, Reach
from causalcal.growth.thinning import Sampled
from causalcal.lasso.losses import POISSON
from causalcal.lasso.problem import Kept, KeptTerm
from causalcal.lasso.search import DEFAULT_GRID
from causalcal.models.analysis import Grown, Inquiry, analyse
from causalcal.models.cv_argument import LEAVE_ONE_OUT
from causalcal.models.options import Options
from causalcal.models.searches import Found, run_searches
from causalcal.reading.dataset import Dataset
from causalcal.results.base import by_row
from causalcal.storage.records import EffectRecord

_MOST_FITS = 3
# The curve of leave-one-out jumps as columns enter, so it is followed further.
_PATIENCE = 4
_UNITS_FOR_A_TERM, _MOST_BINS = 5, 1000
# A bin's coefficient needs only enough rows to leave it a residual.
_LEAST_IN_A_BIN = 3
# In standard deviations of the fitted group.
_MOST_OVERSHOOT = 3.0


def adaptive_options(
    groups: int,
    cv: Any,
    seed: int,
    cov_type: str,
    n_jobs: int | None,
    progress: bool | None,
) -> Options:
    return Options(
        method="rcal",
        penalties={
            group: {"propensity": "cv", "outcome": "cv"} for group in range(groups)
        },
        cov_type=cov_type,
        cv=LEAVE_ONE_OUT if isinstance(cv, str) and cv == "loo" else cv,
        seed=check_count("seed", seed, 0),
        settings=Settings(
            DEFAULT_GRID, _PATIENCE, "active-set", n_jobs, progress, tunable=False
        ),
        adaptive=True,
    )


def analyse_adaptively(
    inquiry: Inquiry, options: Options
) -> tuple[Design, EffectRecord]:
    """The grown design, and its analysis. Only the last fit's warnings are given.

    It is fitted again if a covariate fails the check, or if under the weights that were
    found a term would rest on one row.
    """
    found, data = run_searches(inquiry, options.settings), inquiry.data
    metadata = data.stored.covariates.metadata
    numbers = {covariate.name: k for k, covariate in enumerate(metadata)}
    binned: list[int] = []
    odds, before = np.ones(len(data.index)), None
    for _ in range(_MOST_FITS):
        with one_blas_thread:
            wider, grown = _grow(inquiry, found, binned, odds)
        state = [
            (k.columns.tolist(), k.barred.tolist())
            for k in grown.kept_in_outcomes.values()
        ]
        if before == (len(binned), state):
            break
        design, before = wider.design, (len(binned), state)
        record, caught = _analyse(replace(inquiry, data=wider), options, grown)
        check = record.adjustment
        assert check is not None
        failing = (numbers[check.covariates[j]] for j in np.flatnonzero(check.fails))
        binned = list(
            dict.fromkeys(
                [
                    *binned,
                    *(k for k in failing if _can_be_binned(metadata[k], data)),
                ]
            )
        )
        odds = np.sum([by_row(pair.propensity.odds) for pair in record.pairs], axis=0)
    for warning in caught:
        warn(*warning)
    return design, record


def _analyse(
    inquiry: Inquiry, options: Options, grown: Grown
) -> tuple[EffectRecord, list[Any]]:
    """The analysis, and the warnings that it would have given."""
    try:
        with caught_warnings() as caught:
            return analyse(inquiry, options, grown), caught
    except NoSolutionError:
        given = kept_of(inquiry.data) or Kept()
    kept = {
        k: replace(given, barred=own.barred)
        for k, own in grown.kept_in_outcomes.items()
    }
    note = (
        "The added terms are penalized in the outcome fits, which have no solution "
        "otherwise. That leaves more bias."
    )
    with caught_warnings() as caught:
        return analyse(inquiry, options, Grown(kept, [*grown.notes, note])), caught


def _can_be_binned(covariate: Covariate, data: Dataset) -> bool:
    """A kept factor has its bins already."""
    if covariate.levels is None:
        return True
    return (
        len(covariate.levels) <= _MOST_BINS and covariate.name not in data.stored.kept
    )


def _bins(number: int, covariate: Covariate) -> list[Product]:
    """Terms that span the bins of the check."""
    if covariate.levels is None:
        knots = round_knots(covariate, covariate.deciles.tolist())
        pieces = [Piece(number, "above", knot) for knot in knots]
    else:
        pieces = [
            Piece(number, "level", float(k)) for k in range(len(covariate.levels))
        ]
    pieces += [Piece(number, "missing", 0.0)] * bool(covariate.missing.any())
    return [(piece,) for piece in pieces]


def _grow(
    inquiry: Inquiry, found: Found, binned: Sequence[int], odds: Floats
) -> tuple[Dataset, Grown]:
    data = inquiry.data
    covariates = found.sample
    bins = [term for number in binned for term in _bins(number, covariates[number])]
    terms = list(dict.fromkeys([*found.terms, *bins]))
    design, places = extend(data.design, terms, data.weights)
    column = dict(zip(terms, places.tolist(), strict=True))
    kept = {}
    for (source, response), own in found.outcomes.items():
        barred = []
        if inquiry.responses[response].family is POISSON:
            barred = _overshooting(inquiry, design, source, covariates.rows)
        kept[source, response] = _unpenalized(
            inquiry,
            source,
            response,
            [*own, *found.terms],
            bins,
            column,
            odds,
            covariates,
            barred,
        )
    notes = list(found.notes)
    if binned:
        notes.append(
            f"{listing(covariates[number].name for number in binned)} failed the check at "
            "first, so the outcome fits keep the levels or deciles."
        )
    return replace(data, design=design), Grown(kept, notes)


def _overshooting(
    inquiry: Inquiry, design: Design, source: int, rows: Ints
) -> list[int]:
    """The columns that go far beyond a group's range in the rows that it stands for.

    Under a log link, even a penalized slope in one would predict absurd counts there.
    """
    stored, codes = inquiry.data.stored, inquiry.groups.codes[rows]
    targets = [pair.target for pair in inquiry.question.pairs if pair.source == source]
    added = range(len(inquiry.data.design.names), len(design.names))
    kept = (kept_of(inquiry.data) or Kept()).columns
    columns = np.setdiff1d(np.array([*stored.numeric, *added], np.intp), kept)
    assert design.stored is not None
    values = design.stored.for_solvers.columns(columns, rows)[1:]
    own, others = values[:, codes == source], values[:, np.isin(codes, targets)]
    beyond = np.maximum(
        others.max(axis=1) - own.max(axis=1), own.min(axis=1) - others.min(axis=1)
    )
    return columns[beyond > _MOST_OVERSHOOT * own.std(axis=1)].tolist()


def _unpenalized(
    inquiry: Inquiry,
    source: int,
    number: int,
    terms: Sequence[Product],
    bins: Sequence[Product],
    column: dict[Product, int],
    odds: Floats,
    sample: Sampled,
    barred: list[int],
) -> Kept:
    """The user's kept columns, and as many of these terms, in order, as the group can bear."""
    data, response = inquiry.data, inquiry.responses[number]
    codes = inquiry.groups.codes[sample.rows]
    targets = [pair.target for pair in inquiry.question.pairs if pair.source == source]
    inside, beyond = (
        np.flatnonzero(codes == source),
        np.flatnonzero(np.isin(codes, targets)),
    )
    rows = sample.rows[inside]
    cluster = None if data.cluster is None else data.cluster[rows]
    budget = Budget(
        response.values[rows], data.weights[rows], cluster, _UNITS_FOR_A_TERM
    )
    both, given = np.append(inside, beyond), kept_of(data) or Kept()
    reach = Reach(data.weights[rows] * odds[rows], len(beyond))
    free, barred = given.columns.tolist(), list(barred)
    # The levels of a covariate make one term, so that one which the group lacks is completed.
    added: dict[Product | int, list[int]] = {}
    least = dict.fromkeys(terms, LEAST_UNITS) | dict.fromkeys(bins, _LEAST_IN_A_BIN)
    for term, fewest in least.items():
        if (j := column[term]) < 0 or j in free or j in barred:
            continue
        values = term_values(term, sample)[both]
        if term not in bins and not reach.takes(values):
            barred += [j] * (j >= len(data.design.names))
        elif budget.allows(values[: len(rows)], fewest):
            budget.spend(values[: len(rows)])
            free.append(j)
            is_level = term in bins and term[0].shape == "level"
            added.setdefault(term[0].covariate if is_level else term, []).append(j)
    grown = [KeptTerm(np.array(own), cells=len(own) + 1) for own in added.values()]
    return Kept([*given.terms, *grown], np.array(barred, np.intp))
