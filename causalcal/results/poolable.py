"""Refuse to pool results that are not one analysis of one study's imputations."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Bools, Floats
from causalcal.errors import InputError, listing, show
from causalcal.notes import Code, Notes
from causalcal.storage.in_rows import with_plain_rows
from causalcal.storage.records import Record, required

# The least rank correlation of the rows' values in two imputations.
_LEAST_AGREEMENT = 0.15
_NO_IMPUTED_SUBSET = (
    "A subset by an imputed value has other people in each imputation, so choose it from the "
    "data before imputing, as in subset=~(data['age'] < 18)."
)


def _question(record: Record) -> dict[str, Any]:
    """What all must share, under the words for it."""
    data, first = record.data, record.analyses[0]
    analysis, survival = required(first.analysis), first.survival
    variation = first.variation
    ranking = variation and variation.ranking
    return {
        "outcome": data.response,
        "treatment": (data.treatment or data.arms or (None,))[0],
        "treated label or reference": (data.treatment or data.arms or (None, None))[1],
        "instrument": data.instrument,
        "columns of the subgroups": data.by,
        "subgroups" if data.by else "arms": data.arm_names,
        "estimand": next(iter(analysis.weightings)),
        "estimand's effects": required(first.effects).shown,
        "coefficients": variation and variation.effects.shown,
        "cost": ranking and ranking.cost,
        "direction that is better": ranking
        and ("higher" if ranking.sign > 0 else "lower"),
        "controls, base or anticipation": first.panel and first.panel.rules,
        "cells": first.panel and required(first.effects).estimates.names,
        "family": analysis.family,
        "horizon": survival and float(survival.steps.times[-1]) + survival.landmark,
        "landmark": survival and survival.landmark,
        "status and its event": survival and (survival.status, survival.labels[1]),
        "way to fit": "fit_adaptive"
        if analysis.adaptive
        else f"fit({analysis.method!r})",
        "cov_type": required(record.effects).cov_type,
        "use of randomized": data.randomized,
        "weights": data.weights,
        "exposure": data.exposure,
        "strata": data.strata,
        "trim": record.trimming and record.trimming.asked,
        "clusters": bool(data.clusters) if record.trimming else data.clusters,
        "use of missing_outcome='adjust'": any(
            member.data.lost for member in record.analyses
        ),
        "number of rows": data.nobs + (record.trimming.count if record.trimming else 0),
    }


def _values(record: Record) -> Floats:
    """The arms and the outcomes of the model's rows. Those trimmed have NaN."""
    rows = required(record.data.rows)
    found = np.full((2, len(rows.index)), np.nan)
    for k, member in enumerate(record.members):
        of_member = _values(member)
        found[:, rows.group == k] = of_member[:, ~_trimmed(member)]
    if record.analysis:
        outcome = record.survival.times if record.survival else record.analysis.outcome
        found[0], found[1] = rows.group, np.nan if outcome is None else outcome
    whole = np.full((2, len(trimmed := _trimmed(record))), np.nan)
    whole[:, ~trimmed] = found
    return whole


def _trimmed(record: Record) -> Bools:
    if record.trimming:
        return required(record.trimming.trimmed)
    return np.zeros(record.data.nobs, dtype=bool)


def _by_row(record: Record) -> pd.DataFrame | None:
    if record.data.rows is None:
        return None
    record = with_plain_rows(record)
    assert record.data.rows is not None
    index = record.trimming.index if record.trimming else record.data.rows.index
    return pd.DataFrame(_values(record).T, index, ["arms", "outcomes"])


def _agree(one: pd.Series, other: pd.Series) -> bool:
    """Some of the values may have been imputed, and all may have been rescaled."""
    both = pd.DataFrame({0: one.to_numpy(), 1: other.to_numpy()})
    # Without any variation there is no correlation, and nothing to object to.
    return not both.rank().corr().iloc[0, 1] < _LEAST_AGREEMENT


def _other_rows(first: pd.DataFrame, later: pd.DataFrame) -> str | None:
    """The parts of a stacked file have their own labels, and the same order."""
    if not first.index.equals(later.index):
        shared = later.index.isin(first.index)
        if shared.any() and not shared.all():
            return (
                f"it has the row {show(later.index[~shared][0])}, which the first lacks"
            )
        if shared.all() and first.index.is_unique and later.index.is_unique:
            # Labels that were carried along in a shuffle say who is who.
            later = later.loc[first.index]
    for name in first.columns:
        if not _agree(first[name], later[name]):
            return f"their {name} hardly agree, row by row"
    return None


def check_poolable(records: Sequence[Record]) -> None:
    first, rows = _question(records[0]), _by_row(records[0])
    for number, record in enumerate(records[1:], start=1):
        for what, value in _question(record).items():
            if value != first[what]:
                cure = "Fit one model to each imputation, with the same names for its columns."
                if what == "number of rows":
                    cure = (
                        "Each must have the same people. Leave out the incomplete data, which "
                        f"a stacked file numbers 0. {_NO_IMPUTED_SUBSET}"
                    )
                raise InputError(
                    f"The results differ in their {what}: results[0] has {show(first[what])}, "
                    f"and results[{number}] has {show(value)}. {cure}"
                )
        rows_of_this = _by_row(record)
        if (
            rows is not None
            and rows_of_this is not None
            and (cause := _other_rows(rows, rows_of_this))
        ):
            flow = record.data.flow
            hint = f" {_NO_IMPUTED_SUBSET}" if flow and flow.is_narrowed else ""
            raise InputError(
                f"results[{number}] has other rows than results[0]: {cause}. Each imputation "
                f"must have the same people, under the same index or in the same order.{hint}"
            )


def _shape(record: Record, named: bool) -> Hashable:
    """What a model's terms are, or without their names, how many there are of each order."""
    design = record.data.design
    names = [encoding.factor.name for encoding in design.encoder.encodings]
    # A dropped column counts, since another imputation may have kept it.
    columns = [
        name for name in (*design.names, *design.dropped) if name not in design.added
    ]
    terms = {re.sub(r"\[[^\]]*\]", "", name) for name in columns if ":" in name}
    if named:
        return frozenset(frozenset(term.split(":")) for term in terms), frozenset(
            design.kept
        )
    return len(names), len(terms), len(design.kept)


def note_other_covariates(records: Sequence[Record], notes: Notes) -> None:
    encodings = [record.data.design.encoder.encodings for record in records]
    names = [{encoding.factor.name for encoding in each} for each in encodings]
    some = sorted(set.union(*names) - set.intersection(*names))
    # One covariate's imputations may have names of their own, as in a wide file.
    if len({_shape(record, named=not some) for record in records}) > 1:
        formulas = dict.fromkeys(record.data.formula for record in records)
        notes.warn(
            "models_differ",
            "The results do not all have the same covariates, interactions and kept terms"
            "{formulas}. Rubin's rules are for one model, so do not trust the pooled interval.",
            "Fit the same call to each imputation.",
            formulas=Code(f": {listing(formulas, 3)}" * (len(formulas) > 1)),
        )
    elif some:
        notes.add(
            "covariates_differ",
            "Only some of the results have the covariate {columns!r}.",
            "If those are one covariate's imputations, give them one name, so that the "
            "diagnostics can join them. If not, these are different models, and must not be "
            "pooled.",
            columns=some,
        )
    gaps = [
        {
            encoding.factor.name
            for encoding in each
            if encoding.fill is not None or None in (encoding.levels or ())
        }
        for each in encodings
    ]
    if some := sorted(set.union(*gaps) - set.intersection(*gaps)):
        notes.warn(
            "incomplete_data_pooled",
            "{columns!r} is incomplete in only some of the results.",
            "Leave out the incomplete data, which a stacked file numbers 0.",
            columns=some,
        )
