"""The searches that a question needs: between each two groups, and for the outcomes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import pinvh

from causalcal._types import Floats, Ints
from causalcal.analysis.choices import Choices
from causalcal.analysis.options import Options
from causalcal.design.pieces import Piece, Product
from causalcal.inference.analysis import Analysis
from causalcal.notes import Notes
from causalcal.scale import Map, progress_bar, serial_map, workers
from causalcal.solvers.growth import thinning
from causalcal.solvers.growth.catalogue import Catalogue
from causalcal.solvers.growth.knots import is_backwards, negated, rounded, turned_back
from causalcal.solvers.growth.regression import Budget, Target
from causalcal.solvers.growth.stepwise import search
from causalcal.solvers.lasso.losses import BINOMIAL, Family
from causalcal.solvers.lasso.problem import Kept

_OUTCOME_ROUNDS, _GROUP_ROUNDS = 14, 5
_UNITS_FOR_A_GIVEN = 20

# Parts of eta to search beside: by the number of a response, or by two groups.
Offsets = dict[int | tuple[int, ...], Floats]


@dataclass(frozen=True)
class _SearchPlan:
    """What to predict in some groups. For a `response`, each has an intercept of its own."""

    groups: tuple[int, ...]
    response: int | None = None


def compared_groups(analysis: Analysis) -> list[tuple[int, ...]]:
    """Each two groups of which one stands for the other."""
    return sorted({tuple(sorted(pair.both)) for pair in analysis.question.pairs})


def _plans(analysis: Analysis) -> list[_SearchPlan]:
    plans = [_SearchPlan(both) for both in compared_groups(analysis)]
    for response in range(len(analysis.responses)):
        arms = analysis.varying_arms(response)
        plans += [_SearchPlan((arm,), response) for arm in arms]
        if len(arms) > 1:
            plans.append(_SearchPlan(tuple(arms), response))
    return plans


def _predicted(analysis: Analysis, plan: _SearchPlan) -> tuple[Family, Floats]:
    if plan.response is None:
        return BINOMIAL, analysis.groups.indicator(plan.groups[1])
    response = analysis.responses[plan.response]
    exposure = analysis.data.exposure
    if exposure is not None and response is analysis.outcome:
        # As counts over the mean exposure, rates do not depend on the unit of time.
        return response.family, response.values * exposure.mean()
    return response.family, response.values


def uncorrelated(covariance: Floats) -> Floats:
    """By column, combinations of variance 1 that span some variables, in any coding."""
    variances, axes = np.linalg.eigh(covariance)
    varies = variances > 1e-10 * variances.max(initial=1)
    return axes[:, varies] / np.sqrt(variances[varies])


def _spanning(columns: Floats) -> Floats:
    """The intercept, and uncorrelated columns of variance 1 that span the others.

    The searches' weak prior on these does not depend on how a factor was coded.
    """
    centred = columns[1:] - columns[1:].mean(axis=1, keepdims=True)
    basis = uncorrelated(centred @ centred.T / columns.shape[1])
    return np.vstack([columns[:1], basis.T @ centred])


def _target(
    analysis: Analysis,
    plan: _SearchPlan,
    rows: Ints,
    given: Sequence[Floats],
    offset: Floats | None,
) -> Target:
    """What is `given` joins the kept columns, if the rows can bear it."""
    family, values = _predicted(analysis, plan)
    sampling, values = analysis.sampling, values[rows]
    if offset is None and plan.response is not None:
        offset = analysis.responses[plan.response].offset
    if family.quadratic and offset is not None:
        values, offset = values - offset[rows], None
    if family.quadratic and np.ptp(values):
        values = (values - values.mean()) / values.std()
    weights = sampling.weights[rows] / sampling.weights[rows].mean()
    if Budget(values, weights, None, _UNITS_FOR_A_GIVEN).terms < len(given):
        given = []
    kept = analysis.data.columns.columns(analysis.kept.columns, rows)
    base = _spanning(np.vstack([kept, *(column[rows] for column in given)]))
    others = () if plan.response is None else plan.groups[1:]
    return Target(
        family=family,
        values=values,
        weights=weights,
        cluster=None if sampling.cluster is None else sampling.cluster[rows],
        base=np.vstack(
            [base, *(analysis.groups.codes[rows] == group for group in others)]
        ),
        offset=0.0 if offset is None else offset[rows],
    )


def _sort_keys(analysis: Analysis) -> list[Any]:
    """The rows go by their values, so that neither their coding nor their order can matter."""
    data, codes = analysis.data, analysis.groups.codes
    factors = Kept([term for term in analysis.kept.terms if term.coded])
    main = np.flatnonzero(~data.design.encoder.is_interaction)
    main = np.setdiff1d(main, factors.columns)
    mixture = np.random.default_rng(0).standard_normal(len(main) + 1)
    columns = data.stored.formula_columns.work_on(main, keep=False)
    # Each column counts in the direction in which it rises with the group, whatever its sign.
    falls = columns.total(data.sampling.weights * codes) < -1e-9
    place = columns.predictor(np.where(falls, -mixture, mixture))
    if factors.terms:
        # A kept factor's levels go by their means, which no renaming changes.
        levels = data.stored.formula_columns.work_on(factors.columns, keep=False)
        gram = levels.gram(np.ones_like(place))
        place += levels.predictor(pinvh(gram) @ levels.total(place + codes))
    responses = [np.nan_to_num(r.values, nan=-np.inf) for r in analysis.responses]
    return [data.sampling.weights, place.round(6), *responses, codes]


def _sample(
    analysis: Analysis, plans: Sequence[_SearchPlan], notes: Notes
) -> tuple[thinning.Sampled, list[Ints]]:
    """What is searched, and each search's rows."""
    codes, covariates = analysis.groups.codes, analysis.data.stored.covariates
    groups = [plan.groups for plan in plans]
    keys = []
    if (
        max(analysis.groups.sizes[list(compared)].sum() for compared in groups)
        > thinning.MOST_ROWS
    ):
        keys = _sort_keys(analysis)
        notes.add(
            "rows_sampled",
            "Each search for terms used a sample of at most {rows} rows. The fits and the "
            "check used all.",
            rows=thinning.MOST_ROWS,
        )
    rows = thinning.thinned(codes, groups, keys)
    masses = (
        analysis.sampling.weights * analysis.groups.among(compared)
        for compared in groups
    )
    responses = (np.nan_to_num(_predicted(analysis, plan)[1]) for plan in plans)
    numbers = thinning.promising(covariates, masses, responses)
    if len(numbers) < len(covariates.metadata):
        notes.add(
            "flags_screened",
            "Of the covariates that are mostly 0, the searches for terms used the {count} that "
            "predict best by themselves. The fits and the check used all.",
            count=thinning.MOST_FLAGS,
        )
    return thinning.Sampled(covariates, np.unique(np.concatenate(rows)), numbers), rows


class Searches:
    """Each kind of search, to be run in turn. `sample` has the rows that they use."""

    def __init__(
        self,
        analysis: Analysis,
        plans: list[_SearchPlan],
        choices: Choices,
        run: Map,
        bar: Any,
    ) -> None:
        self._analysis, self._choices, self._run, self._bar = (
            analysis,
            choices,
            run,
            bar,
        )
        self.offsets = Offsets()
        self.notes = Notes()
        self.sample, rows = _sample(analysis, plans, self.notes)
        self._rows = dict(zip(plans, rows, strict=True))
        # The catalogue numbers only the covariates that are searched.
        self._numbers = list(self.sample)

    @cached_property
    def _backwards(self) -> list[bool]:
        codes = self._analysis.groups.codes[self.sample.rows]
        return [is_backwards(covariate, codes) for covariate in self.sample.values()]

    @cached_property
    def _catalogue(self) -> Catalogue:
        oriented = [
            negated(covariate) if self._backwards[place] else covariate
            for place, covariate in enumerate(self.sample.values())
        ]
        return Catalogue(oriented, len(self.sample.rows))

    def between_groups(self) -> list[Product]:
        """The terms that tell one group from another."""
        plans: dict[_SearchPlan, list[Floats]] = {
            plan: [] for plan in self._rows if plan.response is None
        }
        if self._analysis.groups.have_known_odds:
            self._bar.update(len(plans))
            return []
        return self._found(plans)

    def within_arms(self, given: Mapping[int, Sequence[Floats]]) -> list[Product]:
        """Those that predict a response in one arm, beside what is `given` for that arm."""
        in_one_arm = (plan for plan in self._rows if len(plan.groups) == 1)
        return self._found({plan: given[plan.groups[0]] for plan in in_one_arm})

    def across_arms(self, given: Mapping[int, Sequence[Floats]]) -> list[Product]:
        """Together, the arms show bends that are too faint in each. `given` is by response."""
        return self._found(
            {
                plan: given[plan.response]
                for plan in self._rows
                if plan.response is not None and len(plan.groups) > 1
            }
        )

    def _found(self, plans: Mapping[_SearchPlan, Sequence[Floats]]) -> list[Product]:
        question = tuple(plans), tuple(self._numbers)
        if (terms := self._choices.earlier(self._analysis, question)) is None:
            terms = self._searched(plans)
            self._choices.keep(self._analysis, question, terms)
        return list(terms)

    def _searched(self, plans: Mapping[_SearchPlan, Sequence[Floats]]) -> list[Product]:
        tasks, bar = [], self._bar
        for plan, given in plans.items():
            rows = self._rows[plan]
            places = np.searchsorted(self.sample.rows, rows)
            rounds = _GROUP_ROUNDS if plan.response is None else _OUTCOME_ROUNDS
            offset = self.offsets.get(
                plan.groups if plan.response is None else plan.response
            )
            target = _target(self._analysis, plan, rows, given, offset)
            tasks.append((self._catalogue, places, target, rounds))
        if self._run is serial_map or len(tasks) == 1:
            found = []
            for task in tasks:
                found.append(search(*task, on_round=partial(bar.update, 0)))
                bar.update()
        else:
            found = self._run(search, tasks)
            bar.update(len(tasks))
        return [tuple(map(self._finished, term)) for terms in found for term in terms]

    def _finished(self, piece: Piece) -> Piece:
        """With a round knot, and for the covariate as the design has it."""
        piece = rounded(piece, self._catalogue.covariates)
        number = self._numbers[piece.covariate]
        if self._backwards[piece.covariate]:
            piece = turned_back(piece, self.sample[number])
        return replace(piece, covariate=number)


@contextmanager
def searching(analysis: Analysis, options: Options) -> Iterator[Searches]:
    """Start the workers and the progress bar."""
    plans, settings = _plans(analysis), options.settings
    with (
        workers(settings.n_jobs) as run,
        progress_bar(settings.progress, len(plans), "search") as bar,
    ):
        bar.set_description("Growing the design", refresh=bool(settings.progress))
        yield Searches(analysis, plans, options.choices, run, bar)
