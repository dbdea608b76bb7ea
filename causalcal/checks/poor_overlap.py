"""The warnings for an arm that cannot stand in for the rows that it is weighted towards."""

import re
from functools import cache, partial

from causalcal.checks.gaps import find_gaps
from causalcal.design.dataset import Dataset
from causalcal.design.levels import levels_without_columns
from causalcal.errors import (
    InputError,
    OverlapWarning,
    chained,
)
from causalcal.inference import overlap
from causalcal.inference.analysis import Analysis, Groups
from causalcal.inference.balance import ColumnMeans
from causalcal.inference.estimands import Mean
from causalcal.inference.fitted import FittedAnalysis
from causalcal.inference.separation import separating
from causalcal.notes import Code, EffectName, Name, Notes, fill, parts_in
from causalcal.solvers.kept import Source, warn_of_absent_levels

_MOST_GAPS = 4
_ONLY_A_RECORD = "If it only records the group, leave it out of the covariates."


_SEPARATION = (
    "{groups} are separated completely by {columns!r}: they have no value or range of it in "
    "common. So no row could have been in either, and these data cannot tell the difference "
    "between them from that covariate's effect."
)


def refuse_separation(data: Dataset, arms: Groups) -> None:
    """For a question about those who could have had either treatment."""
    both = frozenset((0, 1))
    if found := separating(data.stored.covariates, arms.codes, [both]):
        separation = fill(_SEPARATION, groups="The arms", columns=found[both])
        raise InputError(f"{separation} {_ONLY_A_RECORD}")


def _warn_of_separation(analysis: Analysis, notes: Notes) -> None:
    for both, names in analysis.separated.items():
        notes.warn(
            "separation",
            f"{_SEPARATION} The estimates that compare them are guesses, so their intervals "
            "are widened by the whole range of the outcome.",
            _ONLY_A_RECORD,
            category=OverlapWarning,
            groups=[analysis.groups.phrase(k) for k in sorted(both)],
            columns=names,
        )


def _compared(
    analysis: Analysis, source: int, targets: tuple[int, ...]
) -> overlap.Comparison:
    among = analysis.groups.among
    return overlap.Comparison(among([source]), among(targets), analysis.sampling)


def _signs(
    fitted: FittedAnalysis, source: int, column_means: ColumnMeans
) -> tuple[list[str], str]:
    """The effects shown that a source's poor overlap concerns, and the signs of it."""
    analysis, data = fitted.analysis, fitted.analysis.data
    levels = levels_without_columns(data.design).without_repeats()
    resting: dict[Mean, list[str]] = {}
    for name in analysis.question.shown:
        for mean in analysis.question.effects[name].means:
            named = any(
                p.plan.both in analysis.separated for p in fitted.pairs_of(mean)
            )
            if mean.source == source and mean.targets and not named:
                resting.setdefault(mean, []).append(name)
    concerned: list[str] = []
    signs: list[str] = []
    compared = cache(partial(_compared, analysis, source))
    others = "the other arm" if len(analysis.groups.names) == 2 else "its target"
    gaps: dict[tuple[int, ...], list[str]] = {}
    for mean, effects in resting.items():
        rows = compared(mean.targets)
        if mean.in_overlap:
            # Where an arm has no rows, the other has no weight.
            gaps[mean.targets] = []
        elif mean.targets not in gaps:
            gaps[mean.targets] = find_gaps(rows, data.stored.covariates, others)
        # A bend of the score is no covariate that a user could act on.
        balance = fitted.balance(mean, column_means).mapped(
            lambda means: means[: len(data.design.names)]
        )
        found = overlap.weight_signs(
            rows,
            fitted.multiplier(mean),
            balance.with_levels(levels),
            data.design.names + levels.names,
            everyone=mean.counts_source,
        )
        of_gaps = list(found)
        if of_gaps or gaps[mean.targets]:
            concerned += effects
        signs = signs or of_gaps
    if lacking := next(filter(None, gaps.values()), None):
        told = lacking[:_MOST_GAPS]
        if len(lacking) > _MOST_GAPS:
            told.append(f"and {len(lacking) - _MOST_GAPS} more such gaps")
        signs.insert(0, "Of its rows there are " + chained(told, "; ") + ".")
    return list(dict.fromkeys(concerned)), chained(signs, " ")


def _cure(data: Dataset, signs: str) -> str:
    cure = "Keep to rows that both arms cover, with subset="
    # A sign names a factor, or a column that has one of its levels.
    named = [part.text for part in parts_in(signs) if isinstance(part, Name)]
    for factor in map(re.escape, data.stored.covariates.with_levels):
        if any(re.search(rf"(^|:){factor}($|\[)", name) for name in named):
            return f"{cure}, or merge rare levels."
    return f"{cure}."


def warn_of_poor_overlap(
    fitted: FittedAnalysis, column_means: ColumnMeans, notes: Notes
) -> None:
    analysis, groups = fitted.analysis, fitted.analysis.groups
    _warn_of_separation(analysis, notes)
    firsts = {pair.plan.source: pair for pair in reversed(fitted.pairs)}
    sources = [
        Source(
            groups.phrase(source),
            groups.codes == source,
            groups.among(analysis.question.targets_of(source)),
            firsts[source].outcome.solved.fit.undetermined,
        )
        for source in sorted(firsts)
        if not firsts[source].plan.to_overlap
    ]
    warn_of_absent_levels(analysis.data, sources, notes)
    warned = False
    for source in sorted(firsts):
        concerned, signs = _signs(fitted, source, column_means)
        if not concerned:
            continue
        number = "" if groups.phrases else f" (arm {source})"
        # Advice to ask another question is of no use if that fails too.
        advice = "" if warned else firsts[source].plan.advice
        notes.warn(
            "poor_overlap",
            "Overlap is poor in {arm}{number}, so do not trust {effects}. Ratios are no safer. "
            "{signs}",
            f"Look at overlap() and balance(). {_cure(analysis.data, signs)}{advice}",
            category=OverlapWarning,
            arm=groups.phrase(source),
            number=Code(number),
            effects=list(map(EffectName, concerned)),
            signs=signs,
        )
        warned = True
