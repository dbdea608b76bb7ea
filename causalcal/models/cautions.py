"""The notes and warnings that an answer earns. `groups` are the groups' names."""

from collections.abc import Mapping, Sequence

import numpy as np

from causalcal.design.dataset import Dataset
from causalcal.errors import InputError, Notes, OverlapWarning, counted
from causalcal.inference import overlap
from causalcal.inference.answer import Answer, Grouped
from causalcal.inference.balance import ColumnMeans
from causalcal.inference.estimands import Mean
from causalcal.inference.estimates import Estimate
from causalcal.models.cv_argument import units
from causalcal.storage.records import Estimates

_FEW_CLUSTERS = 30
_NOTABLY_LARGER = 1.05
_MOST_GAPS = 4


def _joined(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def check_sizes(data: Grouped, groups: Sequence[str], notes: Notes) -> None:
    """Refuse an arm without a variance, and note one with few clusters."""
    for group, name in enumerate(groups):
        rows = data.group == group
        if np.isnan(data.responses[0].values[rows]).all():
            continue
        size, unit = units(rows, data.cluster)
        if size < 2:
            raise InputError(
                f"The {name} arm has only 1 {unit}, too few for the folds or for a "
                f"standard error. It needs at least 2 {unit}s."
            )
        if data.cluster is not None and size < _FEW_CLUSTERS:
            notes.append(
                f"The {name} arm has only {size} clusters. With fewer than {_FEW_CLUSTERS}, "
                'intervals tend to be too narrow, and less so with cov_type="HC3".'
            )


def warn_of_constant_outcomes(
    data: Grouped, groups: Sequence[str], notes: Notes
) -> None:
    outcome = data.responses[0]
    for group, name in enumerate(groups):
        seen = outcome.values[data.group == group]
        if np.ptp(seen) == 0:
            notes.warn(
                f"The outcome {outcome.name!r} is constant in the {name} arm: it "
                f"is {seen[0]:g} in all {counted(len(seen), 'row')}. That arm's mean gets a "
                "standard error of 0, which says nothing of its real uncertainty, and "
                "the intervals of effects that use it are too narrow."
            )


def _carried(answer: Answer) -> dict[int, dict[Mean, list[str]]]:
    """By source, the means that rest on its weights, and the effects shown for each."""
    found: dict[int, dict[Mean, list[str]]] = {p.plan.source: {} for p in answer.pairs}
    for name in answer.question.shown:
        for mean in answer.question.effects[name].means:
            if mean.targets:
                found[mean.source].setdefault(mean, []).append(name)
    return found


def _comparison(
    data: Grouped, source: int, targets: tuple[int, ...]
) -> overlap.Comparison:
    inside = data.rows(source, *targets) == 1
    rows = slice(None) if inside.all() else np.flatnonzero(inside)
    cluster = None if data.cluster is None else data.cluster[rows]
    return overlap.Comparison(
        rows, data.group[rows] == source, data.weights[rows], cluster
    )


def warn_of_poor_overlap(
    answer: Answer,
    groups: Sequence[str],
    data: Dataset,
    means: ColumnMeans,
    notes: Notes,
) -> None:
    clear = True
    for source, carried in _carried(answer).items():
        beside = {
            m.targets: _comparison(answer.data, source, m.targets) for m in carried
        }
        lacking = {
            key: overlap.gaps(rows, data.variables) for key, rows in beside.items()
        }
        signs: list[str] = []
        gaps: list[str] = []
        concerned: list[str] = []
        for mean, effects in carried.items():
            found = list(
                overlap.weight_signs(
                    beside[mean.targets],
                    answer.multiplier(mean),
                    answer.balance(mean, means),
                    data.design.names,
                    everyone=source in mean.over,
                )
            )
            concerned += effects if found or lacking[mean.targets] else []
            signs, gaps = signs or found, gaps or lacking[mean.targets]
        if not concerned:
            continue
        if gaps:
            more = f"; and {len(gaps) - _MOST_GAPS} more such gaps" * (
                len(gaps) > _MOST_GAPS
            )
            signs.insert(
                0, f"Of its rows there are {'; '.join(gaps[:_MOST_GAPS])}{more}."
            )
        advice = next(p.plan.advice for p in answer.pairs if p.plan.source == source)
        notes.warn(
            f"Overlap is poor in the {groups[source]} arm (arm {source}), so do not trust "
            f"{_joined(list(dict.fromkeys(concerned)))}. {' '.join(signs)} Look at overlap() "
            "and balance(). Keep to rows that both arms cover, or merge rare levels."
            + advice
            * clear,
            OverlapWarning,
        )
        clear = False


def warn_of_impossible_means(
    answer: Answer, estimates: Mapping[str, Estimate], notes: Notes
) -> None:
    question, outcome = answer.question, answer.data.responses[0].values
    low, high = np.nanmin(outcome), np.nanmax(outcome)
    slack = 1e-9 * max(abs(low), abs(high))
    outside = [
        f"{name} is {estimates[name].value:.4g}"
        for name in question.shown
        if isinstance(question.effects[name], Mean)
        and not low - slack <= estimates[name].value <= high + slack
    ]
    if outside:
        notes.warn(
            f"{_joined(outside)}, outside the range of the outcome itself ({low:.4g} to "
            f"{high:.4g}). An outcome model is extrapolating far beyond its arm, or a few "
            "weights are huge. Look for extreme covariate values, and at overlap()."
        )


def note_larger_errors(plugin: Estimates, hc3: Estimates, notes: Notes) -> None:
    errors = (np.sqrt(found.covariance.diagonal()) for found in (plugin, hc3))
    larger = [
        f"{name} {wider:.3g} against {error:.3g}"
        for name, error, wider in zip(plugin.names, *errors, strict=True)
        if wider > _NOTABLY_LARGER * error > 0
    ]
    if larger:
        notes.append(
            "HC3 standard errors, which allow for the fits adapting to the data, are more "
            f"than 5% larger than those above: {'; '.join(larger)}. For intervals that "
            'cover better, use fit(cov_type="HC3").'
        )


def warn_of_full_leverage(answer: Answer, groups: Sequence[str], notes: Notes) -> None:
    unit = "row" if answer.data.cluster is None else "cluster"
    for pair in answer.pairs:
        if count := pair.full_leverage:
            notes.warn(
                f"In the {groups[pair.plan.source]} arm, {counted(count, unit)} had a "
                f"leverage of 1: without {'it' if count == 1 else 'them'} the outcome "
                "model's columns are not determined. HC3 makes no correction there, so its "
                "standard errors may be too small. Merge rare levels, or raise min_nonzero "
                "or the penalty."
            )
