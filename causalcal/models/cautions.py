"""The notes and warnings that an analysis earns from its arms."""

from collections.abc import Mapping

import numpy as np

from causalcal.diagnostics import overlap
from causalcal.errors import InputError, Notes, OverlapWarning, counted
from causalcal.models.arms import ATT_ADVICE, Arms
from causalcal.models.folds import units

_FEW_CLUSTERS = 30
_NOTABLY_LARGER = 1.05
_MOST_GAPS = 4


def _joined(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def check_sizes(arms: Arms, notes: Notes) -> None:
    """Refuse an arm without a variance, and note one with few clusters."""
    for arm, name in enumerate(arms.names):
        if np.isnan(arms.outcome[arms.treated == arm]).all():
            continue
        size, unit = units(arms.data, arms.treated == arm)
        if size < 2:
            raise InputError(
                f"The {name} arm has only 1 {unit}, too few for the folds or for a "
                f"standard error. It needs at least 2 {unit}s."
            )
        if unit == "cluster" and size < _FEW_CLUSTERS:
            notes.append(
                f"The {name} arm has only {size} clusters. With fewer than {_FEW_CLUSTERS}, "
                'intervals tend to be too narrow, and less so with cov_type="HC3".'
            )


def warn_of_constant_outcomes(arms: Arms, notes: Notes) -> None:
    for arm, name in enumerate(arms.names):
        seen = arms.outcome[arms.treated == arm]
        if np.ptp(seen) == 0:
            notes.warn(
                f"The outcome {arms.data.response.name!r} is constant in the {name} arm: it "
                f"is {seen[0]:g} in all {counted(len(seen), 'row')}. That arm's mean gets a "
                "standard error of 0, which says nothing of its real uncertainty, and "
                "the intervals of effects that use it are too narrow."
            )


def warn_of_poor_overlap(arms: Arms, shown: list[str], notes: Notes) -> None:
    data, clear = arms.data, True
    for arm, fitted in arms.fitted.items():
        group = overlap.Group(fitted.data.member == 1, data.weights, data.cluster)
        gaps = overlap.gaps(group, data.variables)
        means = arms.records["propensity"][arm].means
        assert means is not None
        targets = {
            True: [f"mu{arm}", "ATE", "mean"],
            False: [] if arm else ["nu0", "ATT"],
        }
        signs: list[str] = []
        concerned: list[str] = []
        for everyone, names in targets.items():
            if not (names := [name for name in names if name in shown]):
                continue
            found = list(
                overlap.weight_signs(
                    group, fitted.odds, means, data.design.names, everyone
                )
            )
            concerned += names if found or gaps else []
            signs = signs or found
        if not concerned:
            continue
        if gaps:
            more = f"; and {len(gaps) - _MOST_GAPS} more such gaps" * (
                len(gaps) > _MOST_GAPS
            )
            signs.insert(
                0, f"Of its rows there are {'; '.join(gaps[:_MOST_GAPS])}{more}."
            )
        notes.warn(
            f"Overlap is poor in the {arms.names[arm]} arm (arm {arm}), so do not trust "
            f"{_joined(concerned)}. {' '.join(signs)} Look at overlap() and balance(). Keep "
            "to rows that both arms cover, or merge rare levels."
            + ATT_ADVICE
            * (arm == 1 and clear and "mean" not in shown),
            OverlapWarning,
        )
        clear = False


def warn_of_impossible_means(
    arms: Arms, estimates: Mapping[str, float], notes: Notes
) -> None:
    low, high = np.nanmin(arms.outcome), np.nanmax(arms.outcome)
    slack = 1e-9 * max(abs(low), abs(high))
    outside = [
        f"{name} is {value:.4g}"
        for name, value in estimates.items()
        if not name.startswith("AT") and not low - slack <= value <= high + slack
    ]
    if outside:
        notes.warn(
            f"{_joined(outside)}, outside the range of the outcome itself ({low:.4g} to "
            f"{high:.4g}). An outcome model is extrapolating far beyond its arm, or a few "
            "weights are huge. Look for extreme covariate values, and at overlap()."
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
            'cover better, use fit(cov_type="HC3").'
        )


def warn_of_full_leverage(name: str, count: int, unit: str, notes: Notes) -> None:
    if count:
        notes.warn(
            f"In the {name} arm, {counted(count, unit)} had a leverage of 1: without "
            f"{'it' if count == 1 else 'them'} the outcome model's columns are not "
            "determined. HC3 makes no correction there, so its standard errors may be too "
            "small. Merge rare levels, or raise min_nonzero or the penalty."
        )
