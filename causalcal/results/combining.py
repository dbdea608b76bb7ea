"""`combine`: the checks that results are of the same people, and their joint covariance."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.design.landmark import ENDED_EARLY
from causalcal.errors import InputError, listing, plural, show
from causalcal.inference.estimates import Estimates, stack
from causalcal.notes import Notes
from causalcal.results.estimated import EstimateResults
from causalcal.results.outcomes import OutcomesResults, names_of
from causalcal.storage.in_rows import with_plain_rows
from causalcal.storage.records import EffectsRecord, OutcomesRecord, Record, required

# The adjusted p-value under which a negative control is clearly not null.
_CLEAR = 0.01


def _plain(result: Any) -> Any:
    return type(result)(with_plain_rows(result._record))


def _arms_by_row(result: Any) -> pd.Series:
    found = []
    for part in result._imputations[0]._record.analyses:
        data, rows = part.data, required(part.data.rows)
        names = [*data.arm_names, *(data.arm_names[arm] for arm in data.lost)]
        found.append(pd.Series(np.array(names)[required(rows.group)], rows.index))
    return pd.concat(found)


def _question(result: Any) -> dict[str, Any]:
    """What all must share, under the words for it."""
    data, trimming = result._data, result._record.trimming
    return {
        "estimand": result._main[0].population,
        "trim": trimming and trimming.asked,
        "use of clusters": bool(data.clusters),
        "use of sampling weights": bool(data.weights),
        "use of strata": bool(data.strata),
        "use of randomized": data.randomized,
    }


def _check_same_people(results: Mapping[str, Any]) -> None:
    (first, asked), *others = (
        (key, _question(result)) for key, result in results.items()
    )
    for key, question in others:
        for what in (what for what in asked if question[what] != asked[what]):
            raise InputError(
                f"The results differ in their {what}: {show(asked[what])} for {first!r}, and "
                f"{show(question[what])} for {key!r}. Fit each with the same options."
            )
    arms = {key: _arms_by_row(result) for key, result in results.items()}
    for (a, one), (b, other) in combinations(arms.items(), 2):
        if not one.index.equals(other.index):
            if not (one.index.is_unique and other.index.is_unique):
                raise InputError(
                    f"{a!r} and {b!r} have different rows, and the index repeats, so those "
                    "cannot be matched. Give the data a unique index before fitting."
                )
            shared = one.index[one.index.isin(other.index)]
            one, other = one.loc[shared], other.loc[shared]
        if one.empty:
            raise InputError(
                f"{a!r} and {b!r} have no row in common, by their index. Fit each outcome to "
                "the same frame. For other people, use by=."
            )
        if (differ := one.to_numpy() != other.to_numpy()).any():
            row = differ.argmax()
            raise InputError(
                f"The treatments of {a!r} and {b!r} disagree in {plural(differ.sum(), 'row')}: "
                f"the row {show(one.index[row])} is {one.iloc[row]} in one, and "
                f"{other.iloc[row]} in the other. Fit each to the same treatment, under the "
                "same index."
            )


def _warn_of_early_rows(results: Mapping[str, Any], notes: Notes) -> None:
    """Those that a landmark left out of one result, and that another has all the same."""
    for key, result in results.items():
        survival, flow = result._record.analyses[0].survival, result._data.flow
        if not (survival and survival.landmark and flow):
            continue
        early = sum(
            n for reason, n in flow.dropped.items() if reason.startswith(ENDED_EARLY)
        )
        rows, otherwise_lost = (
            _arms_by_row(result).index,
            flow.given - result.nobs - early,
        )
        for name, other in results.items():
            theirs = other._record.analyses[0].survival
            beyond = int(np.sum(~_arms_by_row(other).index.isin(rows)))
            if beyond > otherwise_lost and not (theirs and theirs.landmark):
                notes.warn(
                    "rows_before_the_landmark",
                    "{outcome!r} has {rows:row} that {first!r} leaves out, as its landmark "
                    "does those whose follow-up had ended. They had less time to be treated, "
                    "so comparing them brings back immortal time.",
                    "Fit it with a subset of those who reached the landmark.",
                    outcome=name,
                    rows=beyond,
                    first=key,
                )
        return


def _by_unit(result: Any) -> pd.DataFrame:
    """What each row or cluster adds to the errors of one analysis's main effects."""
    rows = result._rows
    parts = [
        rows.sampling.deviations(result._influence_on(effect.name)[1])
        for effect in result._main
    ]
    labels = rows.index
    if result._data.clusters:
        labels = required(rows.cluster_labels, "each row's cluster")
    # A label that repeats is told apart by its turn.
    codes = pd.Series(pd.factorize(labels)[0])
    units = pd.MultiIndex.from_arrays(
        [labels.to_flat_index(), codes.groupby(codes).cumcount()]
    )
    return pd.DataFrame(np.transpose(parts) * np.sqrt(rows.sampling.correction), units)


def _main_effects(result: Any) -> Estimates:
    names = [effect.name for effect in result._main]
    is_shown = set(names) <= set(result._params.names)
    return result._params.select(names) if is_shown else result._named(names)


def _correlations(results: Collection[Any]) -> Floats:
    """By Rubin's rules, with the imputations side by side, as far as all have them."""
    counts = [len(result._imputations) for result in results]
    count = min((n for n in counts if n > 1), default=1)
    within, values = np.zeros(()), []
    for number in range(count):
        members = [
            r._imputations[min(number, n - 1)]
            for r, n in zip(results, counts, strict=True)
        ]
        parts = pd.concat(map(_by_unit, members), axis=1).fillna(0).to_numpy()
        known = stack(list(map(_main_effects, members)))
        within = within + np.where(
            np.isnan(known.covariance), parts.T @ parts, known.covariance
        )
        values.append(known.values)
    covariance = within / count
    if count > 1:
        covariance = covariance + (1 + 1 / count) * np.cov(np.transpose(values))
    errors = np.sqrt(covariance.diagonal())
    return covariance / np.maximum(np.outer(errors, errors), 1e-300)


def _checked(results: Any, negative_controls: Any) -> tuple[dict[str, Any], list[str]]:
    if not isinstance(results, Mapping) or len(results) < 2:
        raise InputError(
            "combine takes a dict of at least two results, as in combine({'death': one, "
            "'stroke': other})."
        )
    for key, result in results.items():
        if not isinstance(key, str):
            raise InputError(f"Each result needs a name, and {show(key)} is not text.")
        is_effect = isinstance(result, EstimateResults) and not result._record.outcomes
        if not is_effect or _main_effects(result).scales[0] == "mean":
            raise InputError(
                f"{key!r} is a {type(result).__name__}, and not the result of one outcome's "
                "effect. Give what fit() or fit_adaptive() returns."
            )
    controls = (
        [negative_controls] if isinstance(negative_controls, str) else negative_controls
    )
    controls = list(controls or ())
    if unknown := [key for key in controls if key not in results]:
        raise InputError(
            f"negative_controls has {listing(unknown)}, but the results are {listing(results)}."
        )
    return dict(results), controls


def combine(
    results: Mapping[str, Any], *, negative_controls: Collection[str] = ()
) -> OutcomesResults:
    """Put the effects on several outcomes, for the same people, side by side.

    Parameters
    ----------
    results : dict
        By a name for each outcome, its result. They may be of any family, or of times to an
        event, and may be pooled. Their rows may differ, and are matched by the index.
    negative_controls : list of str
        The names of outcomes that the treatment cannot affect.

    Returns
    -------
    OutcomesResults

    Raises
    ------
    InputError
        If they differ in their estimand, share no row, or disagree on a row's treatment.

    Warns
    -----
    DataWarning
        If a negative control is clearly not null.

    Examples
    --------
    >>> import numpy as np, causalcal as cc
    >>> rng = np.random.default_rng(0)
    >>> x, t = rng.normal(size=500), rng.random(500) < 0.5
    >>> pain, sleep = x + [[1], [0]] * t + rng.normal(size=(2, 500))
    >>> fits = {"pain": pain, "sleep": sleep}
    >>> both = cc.combine({k: cc.TreatmentEffect(y, x, t).fit() for k, y in fits.items()})
    >>> (both.conf_int(simultaneous=True)[0] > 0).to_dict()
    {'pain': True, 'sleep': False}
    """
    results, controls = _checked(results, negative_controls)
    plain = {key: _plain(result) for key, result in results.items()}
    _check_same_people(plain)
    apart = stack(list(map(_main_effects, results.values())))
    estimates = replace(
        apart,
        names=[
            name for key, result in results.items() for name in names_of(key, result)
        ],
        covariance=_correlations(plain.values())
        * np.outer(apart.std_err, apart.std_err),
    )
    first = next(iter(results.values()))
    record = Record(
        replace(first._data, rows=None, notes=[]),
        effects=EffectsRecord(estimates, estimates.names, first.cov_type, None),
        members=[result._record for result in results.values()],
        outcomes=OutcomesRecord({key: r._kind for key, r in results.items()}, controls),
    )
    notes, combined = Notes(), OutcomesResults(record)
    _warn_of_early_rows(plain, notes)
    if names := combined._in_part(controls=True):
        pvalues = combined.pvalues[names] * len(names)
        if clear := list(pvalues.index[pvalues < _CLEAR]):
            notes.warn(
                "negative_control_not_null",
                "The negative control {outcomes!r} shows a clear effect, which the treatment "
                "cannot have. So the arms differ in something that was not adjusted for, and "
                "the other estimates may be biased too.",
                "Look for a confounder that is missing, and report this with the others.",
                outcomes=clear,
            )
    return OutcomesResults(replace(record, notes=list(notes)))
