"""The question about two arms, each of which may have lost some of its outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats
from causalcal.analysis.folds import given_folds
from causalcal.analysis.no_counterparts import warn_of_no_counterparts
from causalcal.analysis.options import Options
from causalcal.analysis.procedure import Procedure
from causalcal.analysis.trimming import rows_to_trim
from causalcal.checks.poor_overlap import refuse_separation
from causalcal.data.roles import Treatment
from causalcal.design.dataset import Dataset
from causalcal.design.reading import LostOutcome
from causalcal.errors import InputError, check_option
from causalcal.inference.analysis import Analysis, Groups, Response
from causalcal.inference.estimands import (
    Question,
    overlap_effects,
    pairs_for,
    two_arm_effects,
)
from causalcal.notes import Notes
from causalcal.storage.records import Record, Trimming

CONTROL, TREATED = 0, 1
_SHOWN = {
    None: ["mu0", "mu1", "ATE", "ATT"],
    "ATE": ["mu0", "mu1", "ATE"],
    "ATT": ["nu0", "nu1", "ATT"],
    "ATO": ["overlap0", "overlap1", "ATO"],
}
_ATT_ADVICE = (
    ' If the effect on the treated will do, estimand="ATT" does not need this arm.'
)


def lost_outcome(missing_outcome: str) -> LostOutcome:
    check_option("missing_outcome", missing_outcome, ("drop", "adjust"))
    return "adjust" if missing_outcome == "adjust" else "drop"


def with_lost(arms: Groups, outcome: Response) -> tuple[Groups, list[tuple[int, ...]]]:
    """Rows without an outcome become groups of their own. Also, the groups of each arm."""
    lost, count = np.isnan(outcome.values), len(arms.names)
    losing = np.flatnonzero(np.bincount(arms.codes, lost)).tolist()
    if not losing:
        return arms, [(arm,) for arm in range(count)]
    for arm in losing:
        if (lost | (arms.codes != arm)).all():
            raise InputError(
                f"The outcome {outcome.name!r} is missing in all of {arms.phrase(arm)}, so "
                "nothing can stand in for it. Check the data, or leave those rows out."
            )
    names: list[str] = []
    for arm in losing:
        name = f"lost {arms.names[arm]}"
        while name in (*arms.names, *names):
            name += "'"
        names.append(name)
    phrases = []
    members: list[tuple[int, ...]] = []
    for arm in range(count):
        whole = arms.phrase(arm)
        phrases.append(f"the observed part of {whole}" if arm in losing else whole)
        members.append((arm, count + losing.index(arm)) if arm in losing else (arm,))
    groups = Groups(
        names=(*arms.names, *names),
        codes=np.where(lost, count + np.searchsorted(losing, arms.codes), arms.codes),
        labels=(*(arms.labels or range(count)), *names),
        phrases=(*phrases, *(f"the lost rows of {arms.phrase(arm)}" for arm in losing)),
        lost=tuple(losing),
    )
    return groups, members


def arms_of(treated: Floats) -> Groups:
    return Groups(("control", "treated"), treated.astype(np.intp))


def question(
    estimand: str | None,
    names: tuple[str, ...] = ("control", "treated"),
    control: tuple[int, ...] = (CONTROL,),
    treated: tuple[int, ...] = (TREATED,),
) -> Question:
    check_option("estimand", estimand, _SHOWN)
    if estimand == "ATO":
        effects = overlap_effects()
        weightings = {"ATO": effects["ATO"].means[::-1]}
        return Question(pairs_for(effects, names), effects, _SHOWN["ATO"], weightings)
    effects = two_arm_effects(control, treated)
    if estimand == "ATT":
        effects = {name: effects[name] for name in ("mu0", "nu0", "nu1", "ATT")}
    pairs = pairs_for(effects, names)
    if estimand != "ATT":
        pairs = [
            replace(p, advice=_ATT_ADVICE) if p.source == TREATED else p for p in pairs
        ]
    contrasts = [name for name in ("ATE", "ATT", "ATC") if name in effects]
    return Question(
        pairs=pairs,
        effects=effects,
        shown=_SHOWN[estimand],
        weightings={name: effects[name].means[::-1] for name in contrasts},
        in_sample={"SATT": "ATT"} if len(names) == 2 else {},
    )


def analysis_of(
    data: Dataset, treated: Floats, outcome: Response, estimand: str | None
) -> Analysis:
    groups, members = with_lost(arms_of(treated), outcome)
    if estimand == "ATO":
        if groups.lost:
            raise InputError(
                "The ATO does not allow for outcomes that are missing. Use "
                "missing_outcome='drop', or ask for the ATE or the ATT."
            )
        refuse_separation(data, treated)
    return Analysis(data, groups, [outcome], question(estimand, groups.names, *members))


@dataclass(frozen=True)
class Remaining:
    """The data after any trimming. `rows` marks them among the model's, unless they are all."""

    data: Dataset
    rows: Bools | None
    options: Options
    notes: Notes
    trimming: Trimming | None

    def of(self, values: Any) -> Any:
        return values if self.rows is None else values[self.rows]


def after_trimming(
    data: Dataset, treated: Floats, estimand: str | None, options: Options
) -> Remaining:
    notes = Notes()
    if options.trim is None:
        return Remaining(data, None, options, notes, None)
    if (folds := given_folds(data, options.cv)) is not None:
        options = replace(options, cv=folds)
    trimmed = rows_to_trim(data, arms_of(treated), estimand, options, notes)
    if folds is not None:
        options = replace(options, cv=folds[~np.asarray(trimmed)])
    trimming = Trimming(int(trimmed.sum()), data.index, trimmed, repr(options.trim))
    left = ~trimmed if trimming.count else None
    return Remaining(data.without(trimmed), left, options, notes, trimming)


def finished(
    record: Record,
    analysis: Analysis,
    treated: Floats,
    shown: Sequence[str],
    left: Remaining,
) -> Record:
    """With the warning from the score, and what was trimmed."""
    if frozenset((CONTROL, TREATED)) not in analysis.separated:
        arms = arms_of(treated)
        record = warn_of_no_counterparts(record, left.data, arms, shown, left.options)
    return replace(record, notes=[*left.notes, *record.notes], trimming=left.trimming)


def run(
    data: Dataset,
    treatment: Treatment,
    outcome: Response,
    estimand: str | None,
    options: Options,
) -> Record:
    """Trim if asked to, and run the analysis."""
    check_option("estimand", estimand, _SHOWN)
    left = after_trimming(data, treatment.values, estimand, options)
    treated = left.of(treatment.values)
    outcome = replace(outcome, values=left.of(outcome.values))
    analysis = analysis_of(left.data, treated, outcome, estimand)
    record = Procedure(analysis, left.options, treatment.recorded).run()
    return finished(record, analysis, treated, analysis.question.shown, left)
