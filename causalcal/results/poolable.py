"""Refuse to pool results that are not one analysis of one study's imputations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from causalcal.errors import InputError, show
from causalcal.storage.records import Record, present

# Of the agreement that chance leaves room for, the least that the rows' values must have.
_LEAST_AGREEMENT = 0.2


def _question(record: Record) -> dict[str, Any]:
    """What all must share, under the words for it."""
    data, survival = record.data, record.survival
    analysis = present(record.analyses[0].analysis)
    headline = [n.partition("[")[0] for n in present(record.effects).shown]
    return {
        "outcome": data.response,
        "treatment": (data.treatment or data.arms or (None,))[0],
        "treated label or reference": (data.treatment or data.arms or (None, None))[1],
        "instrument": data.instrument,
        "columns of the subgroups": data.by,
        "subgroups" if data.by else "arms": data.arm_names,
        "estimand": next(iter(analysis.weightings)),
        "estimand's effects": list(dict.fromkeys(headline)),
        "family": analysis.family,
        "horizon": survival and float(survival.steps.times[-1]),
        "status and its event": survival and (survival.status, survival.labels[1]),
        "way to fit": "fit_adaptive"
        if analysis.adaptive
        else f"fit({analysis.method!r})",
        "cov_type": present(record.effects).cov_type,
        "weights": data.weights,
        "exposure": data.exposure,
        "strata": data.strata,
        "use of clusters": bool(data.clusters),
        "use of trim": bool(record.trimming),
        "number of rows": data.nobs + (record.trimming.count if record.trimming else 0),
    }


def _by_row(record: Record) -> pd.DataFrame | None:
    """What the result knows of each of the model's rows, if it has them."""
    if record.trimming:
        index = record.trimming.index
        return None if index is None else pd.DataFrame(index=index)
    if (rows := record.data.rows) is None:
        return None
    outcome = record.analysis.outcome if record.analysis else None
    columns = {
        "subgroups" if record.data.by else "arms": rows.group,
        "outcomes": record.survival.times if record.survival else outcome,
    }
    return pd.DataFrame({k: v for k, v in columns.items() if v is not None}, rows.index)


def _agree(one: pd.Series, other: pd.Series) -> bool:
    """By Cohen's kappa, since some of the values may have been imputed."""
    codes = pd.factorize(np.append(one, other), use_na_sentinel=False)[0].reshape(2, -1)
    shares = [np.bincount(own, minlength=codes.max() + 1) / len(own) for own in codes]
    chance = shares[0] @ shares[1]
    return bool(
        np.mean(codes[0] == codes[1]) - chance >= _LEAST_AGREEMENT * (1 - chance) - 1e-9
    )


def _other_rows(first: pd.DataFrame, own: pd.DataFrame) -> str | None:
    """The parts of a stacked file have their own labels, and the same order."""
    if not first.index.equals(own.index):
        shared = own.index.isin(first.index)
        if shared.any() and not shared.all():
            return (
                f"it has the row {show(own.index[~shared][0])}, which the first lacks"
            )
        if shared.all() and first.index.is_unique and own.index.is_unique:
            # Labels that were carried along in a shuffle say who is who.
            own = own.loc[first.index]
    for name in first.columns.intersection(own.columns):
        if not _agree(first[name], own[name]):
            return f"their {name} hardly agree, row by row"
    return None


def check_poolable(records: Sequence[Record]) -> None:
    first, rows = _question(records[0]), _by_row(records[0])
    for number, record in enumerate(records[1:], start=1):
        for what, value in _question(record).items():
            if value != first[what]:
                cure = "Fit the same model to each imputation."
                if what == "number of rows":
                    cure = (
                        "Each must have the same people. Leave out the incomplete data, which "
                        "a stacked file numbers 0, and choose no subset by an imputed value."
                    )
                raise InputError(
                    f"The results differ in their {what}: results[0] has {show(first[what])}, "
                    f"and results[{number}] has {show(value)}. {cure}"
                )
        own = _by_row(record)
        if rows is not None and own is not None and (cause := _other_rows(rows, own)):
            raise InputError(
                f"results[{number}] has other rows than results[0]: {cause}. Each imputation "
                "must have the same people, under the same index or in the same order."
            )
