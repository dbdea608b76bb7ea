"""The question about two arms, each of which may have lost some of its outcomes."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, ClassVar, cast

import numpy as np

from causalcal._types import Floats
from causalcal.analysis.folds import given_folds
from causalcal.analysis.no_counterparts import warn_of_no_counterparts
from causalcal.analysis.options import Options, family_of
from causalcal.analysis.procedure import Procedure
from causalcal.analysis.trimming import rows_to_trim
from causalcal.checks.poor_overlap import refuse_separation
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
from causalcal.inference.methods import METHODS
from causalcal.models.effect_model import EffectModel
from causalcal.models.imputing import Result
from causalcal.models.sample import Sample, outcome_of
from causalcal.notes import Notes
from causalcal.results.effects import TreatmentEffectResults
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


def lost_outcome(arguments: Mapping[str, Any]) -> LostOutcome:
    check_option("missing_outcome", arguments["missing_outcome"], ("drop", "adjust"))
    return "adjust" if arguments["missing_outcome"] == "adjust" else "drop"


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
        chances=arms.chances,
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


def analysis_of(sample: Sample, estimand: str | None) -> Analysis:
    groups, members = with_lost(sample.arms, sample.responses[0])
    if estimand == "ATO" and groups.lost:
        raise InputError(
            "The ATO does not allow for outcomes that are missing. Use "
            "missing_outcome='drop', or ask for the ATE or the ATT."
        )
    # In a trial, the treated are like everyone.
    is_trial = groups.chances is not None
    asked = question(estimand or ("ATE" if is_trial else None), groups.names, *members)
    return Analysis(sample.data, groups, sample.responses, asked)


def refuse_dask(data: Dataset, model: str) -> None:
    if data.stored.covariates.remote:
        raise InputError(
            f"{model} does not take rows on a Dask cluster. Pass data.compute(), or a random "
            "sample that fits in memory."
        )


def run_trimmed(
    sample: Sample,
    estimand: str | None,
    options: Options,
    procedure_for: Callable[[Any, Options], Procedure],
) -> Record:
    """Trim if asked to, run the procedure, and look for rows with no one to compare with."""
    notes, trimming, data = Notes(), None, sample.data
    if options.trim is not None:
        if (folds := given_folds(data, options.cv)) is not None:
            options = replace(options, cv=folds)
        trimmed = rows_to_trim(data, sample.arms, estimand, options, notes)
        if folds is not None:
            options = replace(options, cv=folds[~np.asarray(trimmed)])
        trimming = Trimming(int(trimmed.sum()), data.index, trimmed, repr(options.trim))
        if trimming.count:
            sample = sample.take(~trimmed, data.without(trimmed))
    procedure = procedure_for(sample, options)
    if estimand == "ATO":
        refuse_separation(sample.data, sample.arms)
    checked = procedure.fit_and_check()
    record = procedure.warn_and_record(checked)
    is_apart = frozenset((CONTROL, TREATED)) in procedure.analysis.separated
    if sample.arms.chances is None and not is_apart:
        shown = [estimand or "ATE", *procedure.analysis.question.shown]
        record = warn_of_no_counterparts(
            record, sample.data, sample.arms, shown, options, checked.score
        )
    return replace(record, notes=[*notes, *record.notes], trimming=trimming)


class TwoArmModel(EffectModel[Result]):
    """A binary treatment and an outcome, whether in subgroups or not."""

    _methods = METHODS
    _estimands: ClassVar[Collection[str]] = ("ATE", "ATT", "ATO")
    _trims = True

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self._family = family_of(arguments["family"], arguments["exposure"])
        self._treated = arguments["treated"]
        super().__init__(arguments, lost_outcome(arguments))

    def _read(self, data: Dataset) -> Sample:
        cure = "To compare more than two arms, use MultiArmEffect. "
        treatment = data.treatment(data.role("treatment"), self._treated, cure=cure)
        outcome = outcome_of(data, self._family)
        return Sample(data, arms_of(treatment.values), [outcome], treatment.recorded)

    def _procedure(
        self, sample: Sample, estimand: str | None, options: Options
    ) -> Procedure:
        """For the rows that trimming leaves."""
        return Procedure(analysis_of(sample, estimand), options, sample.roles)

    def _record(self, sample: Sample, estimand: str | None, options: Options) -> Record:
        def procedure_for(sample: Sample, options: Options) -> Procedure:
            return self._procedure(sample, estimand, options)

        return run_trimmed(sample, estimand, options, procedure_for)

    def _run(self, sample: Sample, estimand: str | None, options: Options) -> Result:
        record = self._record(sample, estimand, options)
        return cast(Result, TreatmentEffectResults(record))
