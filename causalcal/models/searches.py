"""The searches that a question needs: for the outcomes, and between each two groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from causalcal._parallel import serial_map, workers
from causalcal._progress import progress_bar
from causalcal._types import Floats, Ints
from causalcal.design.pieces import Product
from causalcal.fitting.fitter import Settings
from causalcal.growth import sampling
from causalcal.growth.catalogue import Catalogue
from causalcal.growth.regression import Target
from causalcal.growth.stepwise import search
from causalcal.lasso.losses import BINOMIAL, Family
from causalcal.lasso.problem import Kept
from causalcal.models.analysis import Inquiry, kept_of

_OUTCOME_ROUNDS, _GROUP_ROUNDS = 14, 5


@dataclass(frozen=True)
class Found:
    """The terms of the outcomes, by source and response, and those that all may use."""

    outcomes: dict[tuple[int, int], list[Product]]
    shared: list[Product]
    notes: list[str]

    @property
    def terms(self) -> list[Product]:
        return [
            *self.shared,
            *(term for terms in self.outcomes.values() for term in terms),
        ]


def rows_of(inquiry: Inquiry, source: int) -> tuple[Ints, Ints]:
    """A group's rows, and those of the groups that it is carried to."""
    codes, pairs = inquiry.groups.codes, inquiry.question.pairs
    targets = [pair.target for pair in pairs if pair.source == source]
    return np.flatnonzero(codes == source), np.flatnonzero(np.isin(codes, targets))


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


def _target(inquiry: Inquiry, wanted: _Wanted, rows: Ints) -> Target:
    data, values = inquiry.data, wanted.values[rows]
    if wanted.family.quadratic and np.ptp(values):
        values = (values - values.mean()) / values.std()
    weights = data.weights[rows]
    base = data.columns.columns((kept_of(data) or Kept()).columns, rows)
    others = wanted.groups[1:] if wanted.by_group else []
    return Target(
        wanted.family,
        values,
        weights / weights.mean(),
        None if data.cluster is None else data.cluster[rows],
        np.vstack([base, *(inquiry.groups.codes[rows] == group for group in others)]),
    )


def _shuffled(inquiry: Inquiry) -> Ints:
    data = inquiry.data
    vectors = [np.where(c.missing, -np.inf, c.values) for c in data.stored.covariates]
    vectors += [np.nan_to_num(r.values, nan=-np.inf) for r in inquiry.responses]
    return sampling.shuffled(
        [*vectors, inquiry.groups.codes, data.weights], len(data.index)
    )


def run_searches(inquiry: Inquiry, settings: Settings) -> Found:
    data, codes, pairs = inquiry.data, inquiry.groups.codes, inquiry.question.pairs
    outcomes = list(dict.fromkeys((pair.source, pair.response) for pair in pairs))
    wanted = _wanted(inquiry, outcomes)
    sampled = any(np.isin(codes, w.groups).sum() > sampling.MOST_ROWS for w in wanted)
    order = _shuffled(inquiry) if sampled else np.arange(len(codes))
    with (
        workers(settings.n_jobs) as run,
        progress_bar(settings.progress, len(wanted), "search") as bar,
    ):
        bar.set_description("Growing the design", refresh=bool(settings.progress))
        catalogue, tasks = Catalogue(data.stored.covariates, len(codes)), []
        for one in wanted:
            rows = order[np.isin(codes[order], one.groups)]
            rows = sampling.thinned(rows) if len(rows) > sampling.MOST_ROWS else rows
            tasks.append((catalogue, rows, _target(inquiry, one, rows), one.rounds))
        found: list[list[Product]] = []
        # Here, each search reports its rounds. Workers get them all at once.
        for batch in (
            [[(*t, partial(bar.update, 0))] for t in tasks]
            if run is serial_map
            else [tasks]
        ):
            found += run(search, batch)
            bar.update(len(batch))
    note = (
        f"Each search for terms used a sample of at most {sampling.MOST_ROWS:,} rows. The "
        "fits and the check used all."
    )
    shared = [term for terms in found[len(outcomes) :] for term in terms]
    return Found(dict(zip(outcomes, found, strict=False)), shared, [note] * sampled)
