"""Run a model's fits: draw the folds, solve, caution, and record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from causalcal._memory import check_memory
from causalcal._types import Bools, Ints
from causalcal.errors import Notes, counted
from causalcal.fitting.fitter import Settings, fitting
from causalcal.fitting.kept import Source, kept_of, warn_of_absent_levels
from causalcal.fitting.messages import ONE_STANDARD_ERROR
from causalcal.fitting.task import Solved, Task
from causalcal.inference.adjustment import check_adjustment
from causalcal.inference.answer import (
    Answer,
    Grouped,
    Response,
    count_fits,
    fit_question,
)
from causalcal.inference.balance import ColumnMeans
from causalcal.inference.estimands import Question
from causalcal.lasso.problem import Kept
from causalcal.models import cautions
from causalcal.models.cv_argument import folds_of, units
from causalcal.models.extrapolation import warn_of_extrapolation
from causalcal.models.groups import Groups
from causalcal.models.options import Options
from causalcal.models.recording import effect_record, estimates_of
from causalcal.reading.dataset import Dataset
from causalcal.storage.records import EffectRecord

_FEWEST_TO_SEARCH = 5
# The numbers that are held for each row: in any case, and for each fit.
_ROOM_FOR_A_ROW, _ROOM_FOR_A_FIT = 30, 7


@dataclass(frozen=True)
class Inquiry:
    """A question, and the data that it is put to."""

    data: Dataset
    groups: Groups
    responses: Sequence[Response]
    question: Question


@dataclass(frozen=True)
class Grown:
    """What growing a design has to tell its fits, and the user."""

    # By source and response.
    kept_in_outcomes: Mapping[tuple[int, int], Kept]
    notes: list[str] = field(default_factory=list)


def _scant(inquiry: Inquiry, cv: Any, notes: Notes) -> list[int]:
    """The minor groups that are too small to search for a penalty."""
    groups, found = inquiry.groups, []
    least = max(int(cv) if isinstance(cv, Integral) else 0, _FEWEST_TO_SEARCH)
    for group in groups.minor:
        size, unit = units(groups.codes == group, inquiry.data.cluster)
        if size < least:
            found.append(group)
            notes.append(
                f"With {counted(size, unit)}, {groups.phrase(group)} are too few to search "
                "for a penalty. The weights towards them take the largest, so only the "
                "outcome fits adjust for their covariates."
            )
    return found


def _sources(answer: Answer, groups: Groups) -> list[Source]:
    """Each group that is fitted, with all the rows that it stands for."""
    found = []
    for source in dict.fromkeys(pair.plan.source for pair in answer.pairs):
        pairs = [pair for pair in answer.pairs if pair.plan.source == source]
        found.append(
            Source(
                groups.phrase(source),
                groups.codes == source,
                np.isin(groups.codes, [pair.plan.target for pair in pairs]),
                pairs[0].outcome.solved.fit.undetermined,
            )
        )
    return found


def analyse(
    inquiry: Inquiry, options: Options, grown: Grown | None = None
) -> EffectRecord:
    """Answer a question, with the warnings and notes that the answer earns."""
    data, groups, question = inquiry.data, inquiry.groups, inquiry.question
    names, notes = data.design.names, Notes(grown.notes if grown else [])
    grouped = Grouped(
        design=data.columns,
        group=groups.codes,
        responses=inquiry.responses,
        weights=data.weights,
        cluster=data.cluster,
        kept=kept_of(data) or (Kept() if grown else None),
        kept_in_outcomes=grown.kept_in_outcomes if grown else {},
        mixtures=data.stored.powers.mixtures,
    )
    rules = [
        rule for p in question.pairs for rule in options.penalties[p.source].values()
    ]
    searched = bool(names) and any(isinstance(rule, str) for rule in rules)
    cautions.check_sizes(grouped, groups, notes)
    cautions.note_missing_outcomes(grouped, notes)
    scant = _scant(inquiry, options.cv, notes) if searched else []
    plans = [replace(plan, scant=plan.target in scant) for plan in question.pairs]
    question = replace(question, pairs=plans)
    needed = {
        name: rows
        for k, (name, rows) in enumerate(groups.arms.items())
        if k not in scant
    }
    folds = folds_of(
        data, options.cv, options.seed, groups.codes, needed, searched, notes
    )
    cautions.warn_of_high_powers(data, notes)
    n_fits = count_fits(grouped, question, options.method)
    room = (
        _ROOM_FOR_A_ROW
        + _ROOM_FOR_A_FIT * n_fits
        + 3 * (0 if folds is None else folds.max())
    )
    what = f"Making {n_fits} fits of {len(data.index):,} rows"
    check_memory(float(room) * len(data.index), what, "Use fewer rows, folds or arms.")
    with fitting(names, folds, n_fits, options.settings, data.cluster) as fitter:
        answer = fit_question(
            grouped, question, options.method, options.penalties, fitter
        )
        means = ColumnMeans(data.stored.columns, data.weights)
        # Influence values are large, so only one set is held at a time.
        estimator = answer.hc3 if options.cov_type == "HC3" else answer.augmented
        reported = estimates_of(answer.effects(estimator), grouped)
        check = check_adjustment(
            answer, data.stored.covariates, reported.errors(question.headline)
        )
        wider = estimates_of(answer.effects(answer.hc3), grouped)
        effects = answer.effects(estimator)
        warn_of_absent_levels(data, _sources(answer, groups), notes)
        cautions.warn_of_poor_overlap(answer, groups, data, means, notes)
        cautions.warn_of_constant_outcomes(grouped, groups, notes)
        cautions.warn_of_few_events(grouped, groups, notes)
        warn_of_extrapolation(answer, data, options.adaptive, notes)
        cautions.warn_of_impossible_means(answer, effects, notes)
        cautions.warn_of_poor_adjustment(check, options.adaptive, notes)
        cautions.note_influential(answer, effects, notes)
        if options.cov_type == "HC3":
            cautions.warn_of_full_leverage(
                answer, groups, data, options.adaptive, notes
            )
        else:
            plugin, larger = (e.errors(question.shown) for e in (reported, wider))
            cautions.note_larger_errors(plugin, larger, notes)
        if "cv1se" in rules:
            notes.append(ONE_STANDARD_ERROR)
        return effect_record(
            answer, effects, means, data.stored.covariates, check, options, notes
        )


def solve_alone(
    task: Task,
    data: Dataset,
    stratum: Ints | Bools,
    needed: Mapping[str, Bools],
    cv: Any,
    seed: int,
    settings: Settings,
) -> Solved:
    """The one fit of a model that has no others. Each fold must leave rows of all `needed`."""
    names, notes = (
        data.design.names,
        Notes([ONE_STANDARD_ERROR] * (task.penalty == "cv1se")),
    )
    searched = bool(names) and isinstance(task.penalty, str)
    folds = folds_of(data, cv, seed, stratum, needed, searched, notes)
    cautions.warn_of_high_powers(data, notes)
    with fitting(names, folds, 1, settings, data.cluster) as fitter:
        solved = fitter.solve(task, tuple(notes))
    if (undetermined := solved.fit.undetermined) is None:
        return solved
    problem, notes = task.problem, Notes(solved.notes)
    fitted = (problem.omega > 0) & problem.loss.curved(problem.response)
    phrase = "the weighted sample" if task.target is None else "the weighted arm"
    warn_of_absent_levels(data, [Source(phrase, fitted, ~fitted, undetermined)], notes)
    return replace(solved, notes=tuple(notes))
