"""The notes and warnings that an answer earns."""

from collections.abc import Mapping
from itertools import compress

import numpy as np
from scipy.special import ndtri

from causalcal.design.levels import levels_without_columns
from causalcal.errors import (
    AdjustmentWarning,
    InputError,
    Notes,
    OverlapWarning,
    counted,
    listing,
    sentence,
)
from causalcal.inference import overlap
from causalcal.inference.adjustment import Adjustment
from causalcal.inference.answer import Answer, Grouped, is_binary
from causalcal.inference.balance import Balance, ColumnMeans
from causalcal.inference.estimands import Mean
from causalcal.inference.estimates import Estimate, contributions
from causalcal.models.cv_argument import units
from causalcal.models.groups import Groups
from causalcal.reading.dataset import Dataset

_FEW_CLUSTERS = 30
_NOTABLY_LARGER = 1.05
_MOST_GAPS = 4
_FEW_UNITS = 5
_FEW_EVENTS = 5
_SEVERAL_CLUSTERS = (
    " The variance comes from how clusters differ, so it needs several in each arm, "
    "and 30 to be "
    "reliable. If the rows are independent, leave out cluster."
)
_FEWEST_ROWS, _FEW_ROWS = 5, 20


def _joined(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def check_rows(count: int, phrase: str, cure: str, notes: Notes) -> None:
    """For one of many arms or subgroups, of which a rare one is easily overlooked."""
    size = f"only {counted(count, 'row')}" if count else "no rows"
    found = f"{sentence(phrase)} has {size}"
    if count < _FEWEST_ROWS:
        raise InputError(f"{found} with an outcome, too few to fit. {cure}")
    if count < _FEW_ROWS:
        notes.warn(
            f"{found} with an outcome, so do not trust the intervals that use it. {cure}"
        )


def check_sizes(data: Grouped, groups: Groups, notes: Notes) -> None:
    """Refuse an arm without a variance, and note one with few clusters."""
    for group, name in enumerate(groups.arms):
        rows = data.group == group
        if np.isnan(data.responses[0].values[rows]).all():
            continue
        size, unit = units(rows, data.cluster)
        if size < 2:
            raise InputError(
                f"{sentence(name)} has only 1 {unit}, too few for the folds or for a "
                f"standard error. It needs at least 2 {unit}s."
                + _SEVERAL_CLUSTERS
                * (data.cluster is not None)
            )
        if rows.sum() < 2 * _FEWEST_ROWS:
            notes.warn(
                f"{sentence(name)} has only {counted(rows.sum(), 'row')}. The intervals are "
                "for large samples, so do not trust them."
            )
        if data.cluster is not None and size < _FEW_CLUSTERS:
            notes.append(
                f"{sentence(name)} has only {size} clusters. With fewer than {_FEW_CLUSTERS}, "
                'intervals tend to be too narrow, and less so with cov_type="HC3".'
            )


def note_missing_outcomes(data: Grouped, notes: Notes) -> None:
    if np.isnan(data.responses[0].values).any():
        notes.append(
            "The outcome must not be missing through censoring, as 'died within five years' "
            "is for those followed for less. An early event is always seen, so such an outcome "
            "is not missing at random, and the estimates are biased even in a trial."
        )


def warn_of_constant_outcomes(data: Grouped, groups: Groups, notes: Notes) -> None:
    outcome = data.responses[0]
    for group, name in enumerate(groups.arms):
        seen = outcome.values[data.group == group]
        if np.ptp(seen) == 0:
            notes.warn(
                f"The outcome {outcome.name!r} is constant in {name}: it "
                f"is {seen[0]:g} in all {counted(len(seen), 'row')}. That arm's mean gets a "
                "standard error of 0, which says nothing of its real uncertainty, and "
                "the intervals of effects that use it are too narrow."
            )


def warn_of_few_events(data: Grouped, groups: Groups, notes: Notes) -> None:
    outcome = data.responses[0]
    binary = is_binary(outcome.values)
    for group, name in enumerate(
        groups.arms if binary or not outcome.family.quadratic else ()
    ):
        seen = outcome.values[data.group == group]
        counts = {"event": np.sum(seen > 0)}
        counts |= {"non-event": np.sum(seen == 0)} if binary else {}
        for what, count in counts.items():
            if 0 < count < _FEW_EVENTS and np.ptp(seen) > 0:
                notes.warn(
                    f"{sentence(name)} has only {counted(count, what)} of "
                    f"{outcome.name!r}. The "
                    "events are too few for these intervals, which may pass the "
                    "limits of a risk "
                    "and cover poorly. Report the counts, or use a more even outcome."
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
        rows,
        data.group[rows] == source,
        data.weights[rows],
        cluster,
        "the other arm" if data.group.max() == 1 else "its target",
    )


def warn_of_poor_overlap(
    answer: Answer,
    groups: Groups,
    data: Dataset,
    means: ColumnMeans,
    notes: Notes,
) -> None:
    clear, cure = True, "Keep to rows that both arms cover."
    if _has_levels(data):
        cure = "Keep to rows that both arms cover, or merge rare levels."
    levels = levels_without_columns(data.design)
    names = [*data.design.names, *compress(levels.names, ~levels.repeats)]

    def of_all_levels(mean: Mean) -> Balance:
        balance = answer.balance(mean, means)
        return Balance(
            *(
                np.append(own, levels.standardized(own)[~levels.repeats])
                for own in (balance.before, balance.after, balance.target)
            )
        )

    for source, carried in _carried(answer).items():
        beside = {
            m.targets: _comparison(answer.data, source, m.targets) for m in carried
        }
        lacking = {
            key: overlap.gaps(rows, data.stored.covariates, len(data.index))
            for key, rows in beside.items()
        }
        signs: list[str] = []
        gaps: list[str] = []
        concerned: list[str] = []
        for mean, effects in carried.items():
            found = list(
                overlap.weight_signs(
                    beside[mean.targets],
                    answer.multiplier(mean),
                    of_all_levels(mean),
                    names,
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
        number = "" if groups.phrases else f" (arm {source})"
        advice = next(p.plan.advice for p in answer.pairs if p.plan.source == source)
        notes.warn(
            f"Overlap is poor in {groups.phrase(source)}{number}, so do not trust "
            f"{_joined(list(dict.fromkeys(concerned)))}. {' '.join(signs)} Look at overlap() "
            f"and balance(). {cure}{advice if clear else ''}",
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


def warn_of_high_powers(data: Dataset, notes: Notes) -> None:
    for chain in data.stored.powers.beyond_repair:
        notes.warn(
            f"{listing((data.design.names[j] for j in chain), 8)} are so nearly collinear "
            "that the highest powers are lost in rounding, and are not adjusted for. Take "
            "powers of the centred variable, as in I(center(x)**4), or use a spline."
        )


def warn_of_poor_adjustment(check: Adjustment, adaptive: bool, notes: Notes) -> None:
    if not check.fails.any():
        return
    worst, *others = dict.fromkeys(
        np.array(check.covariates, dtype=object)[check.fails]
    )
    cure = (
        "Even the grown design does not capture this. Look at adjustment() and balance(), "
        "and for a lack of overlap in it."
        if adaptive
        else "Use fit_adaptive(). Or add its bends to the formula, or name it in keep. "
        "See adjustment()."
    )
    notes.warn(
        f"The fit does not adjust well for {worst!r}. Closer adjustment would move the "
        f"{check.effects[0]} by about {check.shift[0]:+.3g}, or "
        f"{abs(check.relative[0]):.1f} standard errors, so do not trust its interval. "
        + (f"The check also fails for {listing(others)}. " if others else "")
        + cure,
        AdjustmentWarning,
    )


def note_influential(
    answer: Answer, effects: Mapping[str, Estimate], notes: Notes
) -> None:
    """The few largest shares of a variance are over halfway from the normal to all of it."""
    data, found = answer.data, []
    for name in answer.question.headline:
        squares = (
            contributions(effects[name].influence, data.weights, data.cluster) ** 2
        )
        if len(squares) <= 2 * _FEW_UNITS or not squares.any():
            continue
        normal = ndtri((np.arange(_FEW_UNITS) + 0.5) / len(squares) / 2) ** 2
        share = np.partition(squares, -_FEW_UNITS)[-_FEW_UNITS:].sum() / squares.sum()
        if share > (1 + normal.sum() / len(squares)) / 2:
            found.append(f"{share:.0%} of the variance of the {name}")
    if found:
        notes.append(
            f"{_FEW_UNITS} {'rows' if data.cluster is None else 'clusters'} carry "
            f"{_joined(found)}. An interval that rests on so few is not reliable. See "
            "influential(), and check those for errors."
        )


def note_larger_errors(
    plugin: Mapping[str, float], hc3: Mapping[str, float], notes: Notes
) -> None:
    larger = [
        f"{name} {hc3[name]:.3g} against {error:.3g}"
        for name, error in plugin.items()
        if hc3[name] > _NOTABLY_LARGER * error > 0
    ]
    if larger:
        notes.append(
            "HC3 standard errors, which allow for the fits adapting to the data, are more "
            f"than 5% larger than those above: {'; '.join(larger)}. For intervals that "
            'cover better, use cov_type="HC3".'
        )


def _has_levels(data: Dataset) -> bool:
    """Whether some covariate has levels that could be merged."""
    return any(
        len(covariate.levels or ()) > 2 for covariate in data.stored.covariates.metadata
    )


def _ways_to_simplify(data: Dataset, adaptive: bool) -> str:
    ways = ["leave out columns that few rows have"]
    if _has_levels(data):
        ways.append("merge rare levels")
    if data.design.encoder.recipes[:, -2].any():
        ways.append("raise min_nonzero")
    if data.stored.kept:
        ways.append("keep fewer terms")
    if not adaptive:
        ways.append("raise the penalty")
    return sentence(", or ".join(ways))


def warn_of_full_leverage(
    answer: Answer, groups: Groups, data: Dataset, adaptive: bool, notes: Notes
) -> None:
    unit = "row" if answer.data.cluster is None else "cluster"
    for source in dict.fromkeys(pair.plan.source for pair in answer.pairs):
        if count := max(
            p.full_leverage for p in answer.pairs if p.plan.source == source
        ):
            notes.warn(
                f"In {groups.phrase(source)}, {counted(count, unit)} had a "
                f"leverage of 1: without {'it' if count == 1 else 'them'} the outcome "
                "model's columns are not determined. HC3 makes no correction there, so its "
                f"standard errors may be too small. {_ways_to_simplify(data, adaptive)}."
            )
