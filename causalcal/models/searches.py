"""The searches that a question needs: for the outcomes, and between each two groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import pinvh

from causalcal._parallel import serial_map, workers
from causalcal._progress import progress_bar
from causalcal._types import Floats, Ints
from causalcal.design.pieces import Product
from causalcal.fitting.fitter import Settings
from causalcal.fitting.kept import kept_of
from causalcal.growth import thinning
from causalcal.growth.catalogue import Catalogue
from causalcal.growth.regression import Target
from causalcal.growth.rounding import rounded
from causalcal.growth.stepwise import search
from causalcal.lasso.losses import BINOMIAL, Family
from causalcal.lasso.problem import Kept
from causalcal.models.analysis import Inquiry

_OUTCOME_ROUNDS, _GROUP_ROUNDS = 14, 5


@dataclass(frozen=True)
class Found:
    """The terms of the outcomes, by source and response, and those that all may use."""

    outcomes: dict[tuple[int, int], list[Product]]
    shared: list[Product]
    notes: list[str]
    # The rows that were searched, with their covariates.
    sample: thinning.Sampled

    @property
    def terms(self) -> list[Product]:
        return [
            *self.shared,
            *(term for terms in self.outcomes.values() for term in terms),
        ]


@dataclass(frozen=True)
class _Wanted:
    """A search in some groups. If `by_group`, each has an intercept of its own."""

    groups: Sequence[int]
    family: Family
    values: Floats
    rounds: int
    by_group: bool = False


def _wanted(inquiry: Inquiry, outcomes: Sequence[tuple[int, int]]) -> list[_Wanted]:
    responses, pairs = inquiry.responses, inquiry.question.pairs
    wanted = [
        _Wanted([source], responses[r].family, responses[r].values, _OUTCOME_ROUNDS)
        for source, r in outcomes
    ]
    for both in sorted({tuple(sorted((pair.source, pair.target))) for pair in pairs}):
        later = 1.0 * (inquiry.groups.codes == both[1])
        wanted.append(_Wanted(both, BINOMIAL, later, _GROUP_ROUNDS))
    # Together, the groups show bends that are too faint in each.
    for r, response in enumerate(responses):
        if len(sources := [source for source, own in outcomes if own == r]) > 1:
            wanted.append(
                _Wanted(
                    sources, response.family, response.values, _OUTCOME_ROUNDS, True
                )
            )
    return wanted


def _spanning(columns: Floats) -> Floats:
    """The intercept, and uncorrelated columns of variance 1 that span the others.

    The searches' weak prior on these does not depend on how a factor was coded.
    """
    centred = columns[1:] - columns[1:].mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(centred @ centred.T / columns.shape[1])
    varies = variances > 1e-10 * variances.max(initial=1)
    return np.vstack(
        [columns[:1], (axes[:, varies] / variances[varies] ** 0.5).T @ centred]
    )


def _target(inquiry: Inquiry, wanted: _Wanted, rows: Ints) -> Target:
    data, values = inquiry.data, wanted.values[rows]
    if wanted.family.quadratic and np.ptp(values):
        values = (values - values.mean()) / values.std()
    weights = data.weights[rows]
    base = _spanning(data.columns.columns((kept_of(data) or Kept()).columns, rows))
    others = wanted.groups[1:] if wanted.by_group else []
    return Target(
        wanted.family,
        values,
        weights / weights.mean(),
        None if data.cluster is None else data.cluster[rows],
        np.vstack([base, *(inquiry.groups.codes[rows] == group for group in others)]),
    )


def _ordered(inquiry: Inquiry) -> Ints:
    """The rows by their values, so that neither their units nor how they came can matter."""
    data = inquiry.data
    main = np.flatnonzero(data.design.encoder.recipes[:, -2] == 0)
    factors = Kept([term for term in (kept_of(data) or Kept()).terms if term.coded])
    main = np.setdiff1d(main, factors.columns)
    mixture = np.random.default_rng(0).standard_normal(len(main) + 1)
    place = data.stored.formula.work_on(main, keep=False).predictor(mixture)
    responses = [np.nan_to_num(r.values, nan=-np.inf) for r in inquiry.responses]
    if factors.terms:
        # A kept factor's levels go by their means, which no renaming changes.
        levels = data.stored.formula.work_on(factors.columns, keep=False)
        sums = levels.total(place + inquiry.groups.codes)
        place += levels.predictor(pinvh(levels.gram(np.ones(len(place)))) @ sums)
    return np.lexsort([data.weights, place.round(6), *responses, inquiry.groups.codes])


def _sample(
    inquiry: Inquiry, wanted: Sequence[_Wanted], notes: list[str]
) -> tuple[thinning.Sampled, list[Ints]]:
    """What is searched, and each search's rows."""
    data, codes, store = (
        inquiry.data,
        inquiry.groups.codes,
        inquiry.data.stored.covariates,
    )
    inside, order = (
        [np.isin(codes, one.groups) for one in wanted],
        np.arange(len(codes)),
    )
    if max(map(np.sum, inside)) > thinning.MOST_ROWS:
        order = _ordered(inquiry)
        notes.append(
            f"Each search for terms used a sample of at most {thinning.MOST_ROWS:,} rows. The "
            "fits and the check used all."
        )
    rows = [thinning.thinned(order[own[order]]) for own in inside]
    responses = [np.nan_to_num(one.values) for one in wanted]
    numbers = thinning.promising(
        store, [data.weights * own for own in inside], responses
    )
    if len(numbers) < len(store.metadata):
        notes.append(
            "Of the covariates that are mostly 0, the searches for terms used the "
            f"{thinning.MOST_FLAGS} that predict best by themselves. The fits and the "
            "check used all."
        )
    return thinning.Sampled(store, np.unique(np.concatenate(rows)), numbers), rows


def run_searches(inquiry: Inquiry, settings: Settings) -> Found:
    outcomes = list(
        dict.fromkeys((pair.source, pair.response) for pair in inquiry.question.pairs)
    )
    wanted, notes = _wanted(inquiry, outcomes), list[str]()
    with (
        workers(settings.n_jobs) as run,
        progress_bar(settings.progress, len(wanted), "search") as bar,
    ):
        bar.set_description("Growing the design", refresh=bool(settings.progress))
        sample, rows = _sample(inquiry, wanted, notes)
        numbers, catalogue = (
            list(sample),
            Catalogue(list(sample.values()), len(sample.rows)),
        )
        tasks = [
            (
                catalogue,
                np.searchsorted(sample.rows, own),
                _target(inquiry, one, own),
                one.rounds,
            )
            for one, own in zip(wanted, rows, strict=True)
        ]
        found: list[list[Product]] = []
        # Here, each search reports its rounds. Workers get them all at once.
        for batch in (
            [[(*t, partial(bar.update, 0))] for t in tasks]
            if run is serial_map
            else [tasks]
        ):
            found += run(search, batch)
            bar.update(len(batch))
    found = [
        [
            tuple(
                rounded(replace(p, covariate=numbers[p.covariate]), sample)
                for p in term
            )
            for term in terms
        ]
        for terms in found
    ]
    shared = [term for terms in found[len(outcomes) :] for term in terms]
    return Found(dict(zip(outcomes, found, strict=False)), shared, notes, sample)
