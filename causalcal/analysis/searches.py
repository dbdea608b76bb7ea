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
from causalcal.growth import thinning
from causalcal.growth.catalogue import Catalogue
from causalcal.growth.regression import Target
from causalcal.growth.rounding import rounded
from causalcal.growth.stepwise import search
from causalcal.inference.analysis import Analysis
from causalcal.lasso.losses import BINOMIAL, Family
from causalcal.lasso.problem import Kept

_OUTCOME_ROUNDS, _GROUP_ROUNDS = 14, 5


@dataclass(frozen=True)
class FoundTerms:
    """The terms of the outcomes, by source and response, and those that all may use."""

    outcomes: dict[tuple[int, int], list[Product]]
    shared: list[Product]
    notes: list[str]
    # The rows that were searched, with their covariates.
    sample: thinning.Sampled

    @property
    def terms(self) -> list[Product]:
        return [*self.shared, *(term for own in self.outcomes.values() for term in own)]


@dataclass(frozen=True)
class _SearchPlan:
    """What to predict in some groups. If `by_group`, each has an intercept of its own."""

    groups: Sequence[int]
    family: Family
    values: Floats
    rounds: int = _OUTCOME_ROUNDS
    by_group: bool = False


def _plans(
    analysis: Analysis, outcomes: Sequence[tuple[int, int]]
) -> list[_SearchPlan]:
    responses, pairs = analysis.responses, analysis.question.pairs
    plans = [
        _SearchPlan([source], responses[r].family, responses[r].values)
        for source, r in outcomes
    ]
    for both in sorted({tuple(sorted((pair.source, pair.target))) for pair in pairs}):
        later = analysis.groups.indicator(both[1])
        plans.append(_SearchPlan(both, BINOMIAL, later, _GROUP_ROUNDS))
    # Together, the groups show bends that are too faint in each.
    for r, response in enumerate(responses):
        if len(sources := [source for source, own in outcomes if own == r]) > 1:
            plans.append(
                _SearchPlan(sources, response.family, response.values, by_group=True)
            )
    return plans


def _spanning(columns: Floats) -> Floats:
    """The intercept, and uncorrelated columns of variance 1 that span the others.

    The searches' weak prior on these does not depend on how a factor was coded.
    """
    centred = columns[1:] - columns[1:].mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(centred @ centred.T / columns.shape[1])
    varies = variances > 1e-10 * variances.max(initial=1)
    whitening = (axes[:, varies] / variances[varies] ** 0.5).T
    return np.vstack([columns[:1], whitening @ centred])


def _target(analysis: Analysis, plan: _SearchPlan, rows: Ints) -> Target:
    sampling, values = analysis.sampling, plan.values[rows]
    if plan.family.quadratic and np.ptp(values):
        values = (values - values.mean()) / values.std()
    base = _spanning(analysis.data.columns.columns(analysis.kept.columns, rows))
    others = plan.groups[1:] if plan.by_group else []
    return Target(
        family=plan.family,
        values=values,
        weights=sampling.weights[rows] / sampling.weights[rows].mean(),
        cluster=None if sampling.cluster is None else sampling.cluster[rows],
        base=np.vstack(
            [base, *(analysis.groups.codes[rows] == group for group in others)]
        ),
    )


def _ordered(analysis: Analysis) -> Ints:
    """The rows by their values, so that neither their units nor how they came can matter."""
    data, codes = analysis.data, analysis.groups.codes
    factors = Kept([term for term in analysis.kept.terms if term.coded])
    main = np.flatnonzero(~data.design.encoder.is_interaction)
    main = np.setdiff1d(main, factors.columns)
    mixture = np.random.default_rng(0).standard_normal(len(main) + 1)
    place = data.stored.formula_columns.work_on(main, keep=False).predictor(mixture)
    if factors.terms:
        # A kept factor's levels go by their means, which no renaming changes.
        levels = data.stored.formula_columns.work_on(factors.columns, keep=False)
        gram = levels.gram(np.ones(len(place)))
        place += levels.predictor(pinvh(gram) @ levels.total(place + codes))
    responses = [np.nan_to_num(r.values, nan=-np.inf) for r in analysis.responses]
    return np.lexsort([data.sampling.weights, place.round(6), *responses, codes])


def _sample(
    analysis: Analysis, plans: Sequence[_SearchPlan], notes: list[str]
) -> tuple[thinning.Sampled, list[Ints]]:
    """What is searched, and each search's rows."""
    codes, covariates = analysis.groups.codes, analysis.data.stored.covariates
    inside = [np.isin(codes, plan.groups) for plan in plans]
    order = np.arange(len(codes))
    if max(map(np.sum, inside)) > thinning.MOST_ROWS:
        order = _ordered(analysis)
        notes.append(
            f"Each search for terms used a sample of at most {thinning.MOST_ROWS:,} rows. The "
            "fits and the check used all."
        )
    rows = [thinning.thinned(order[own[order]]) for own in inside]
    masses = [analysis.sampling.weights * own for own in inside]
    responses = [np.nan_to_num(plan.values) for plan in plans]
    numbers = thinning.promising(covariates, masses, responses)
    if len(numbers) < len(covariates.metadata):
        notes.append(
            "Of the covariates that are mostly 0, the searches for terms used the "
            f"{thinning.MOST_FLAGS} that predict best by themselves. The fits and the "
            "check used all."
        )
    return thinning.Sampled(covariates, np.unique(np.concatenate(rows)), numbers), rows


def run_searches(analysis: Analysis, settings: Settings) -> FoundTerms:
    """Without any response, only the groups are predicted."""
    pairs = analysis.question.pairs if analysis.responses else []
    outcomes = list(dict.fromkeys((pair.source, pair.response) for pair in pairs))
    plans, notes = _plans(analysis, outcomes), list[str]()
    with (
        workers(settings.n_jobs) as run,
        progress_bar(settings.progress, len(plans), "search") as bar,
    ):
        bar.set_description("Growing the design", refresh=bool(settings.progress))
        sample, rows = _sample(analysis, plans, notes)
        catalogue, tasks = Catalogue(list(sample.values()), len(sample.rows)), []
        for plan, own in zip(plans, rows, strict=True):
            places = np.searchsorted(sample.rows, own)
            tasks.append((catalogue, places, _target(analysis, plan, own), plan.rounds))
        if run is serial_map:
            found = []
            for task in tasks:
                found.append(search(*task, on_round=partial(bar.update, 0)))
                bar.update()
        else:
            found = run(search, tasks)
            bar.update(len(tasks))
    # The catalogue numbers only the covariates that were searched.
    numbers = list(sample)

    def finished(term: Product) -> Product:
        pieces = (replace(piece, covariate=numbers[piece.covariate]) for piece in term)
        return tuple(rounded(piece, sample) for piece in pieces)

    terms = [list(map(finished, own)) for own in found]
    shared = [term for own in terms[len(outcomes) :] for term in own]
    return FoundTerms(dict(zip(outcomes, terms, strict=False)), shared, notes, sample)
