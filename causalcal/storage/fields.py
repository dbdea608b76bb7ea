"""Check that each field of a record that was read holds what its annotation says.

Otherwise a list in place of an array, or a column in place of a row, could broadcast a few
values into very many.
"""

from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from causalcal.inference.estimates import Estimates
from causalcal.scale.index import HeldIndex
from causalcal.scale.vector import ByRow
from causalcal.storage.format import RECORDS
from causalcal.storage.records import EffectsRecord, RowData, SurvivalRecord, Trimming
from causalcal.storage.values import Tagged

# The arrays that may have two dimensions. All others have one.
_MATRICES = (
    "after",
    "basis",
    "before",
    "by_arm",
    "contrast",
    "covariance",
    "gaps",
    "influence",
    "means",
    "overall",
    "profile",
    "quartiles",
    "recipes",
    "target",
)
_SAVED = {stated.kind: tuple(stated.fields.values()) for stated in RECORDS.values()}
_HINTS = {kind: get_type_hints(kind) for kind in _SAVED}


def _is_numbers(value: Any, most_dimensions: int) -> bool:
    return (
        isinstance(value, np.ndarray | ByRow)
        and value.dtype.kind in "biuf"
        and value.ndim <= most_dimensions
    )


def _fits(value: Any, hint: Any, field: str) -> bool:
    kind, within = get_origin(hint) or hint, get_args(hint)
    if kind in (str, int, float, bool):
        return isinstance(value, str | int | float | None) or _is_numbers(value, 0)
    if kind in (Union, UnionType):
        options = (option for option in within if option is not NoneType)
        return value is None or any(_fits(value, option, field) for option in options)
    if kind is np.ndarray or kind is NDArray:
        return _is_numbers(value, 2 if field in _MATRICES else 1)
    if kind in (list, tuple):
        return isinstance(value, list | tuple) and _all_fit(value, within[0], field)
    if kind is dict:
        return isinstance(value, dict) and _all_fit(value.values(), within[1], field)
    if kind in _SAVED and isinstance(value, kind):
        check_fields(value)
    if kind is pd.Index:
        return isinstance(value, pd.Index | HeldIndex)
    return isinstance(value, kind) if kind in _SAVED else True


def _all_fit(items: Any, hint: Any, field: str) -> bool:
    if hint is Any or (hint is str and all(type(item) is str for item in items)):
        return True
    return all(_fits(item, hint, field) for item in items)


def _sizes_agree(record: Any) -> bool:
    """Of those lengths that would cost nothing to overstate."""
    if isinstance(record, RowData):
        rows, labels = len(record.sampling.weights), record.cluster_labels
        return len(record.index) == rows and (labels is None or len(labels) <= rows)
    if isinstance(record, Estimates):
        sizes = {len(record.values), len(record.df), len(record.scales)}
        return record.covariance.ndim == 2 and sizes | {*record.covariance.shape} == {
            len(record.names)
        }
    if isinstance(record, Trimming) and record.index is not None:
        return record.trimmed is not None and len(record.index) == len(record.trimmed)
    if isinstance(record, SurvivalRecord):
        steps, arms = record.steps, len(record.courses)
        sizes = {
            arms * len(times) for times in (steps.starts, steps.times, steps.centres)
        }
        return sizes == {len(record.risks.names)} and arms >= 2
    if isinstance(record, EffectsRecord):
        return len(record.shown) <= len(record.estimates.names)
    return True


def check_fields(record: Any) -> None:
    """Raise a `ValueError` unless a record, and all within it, are sound."""
    name = type(record).__name__
    for field in _SAVED[type(record)]:
        if not _fits(getattr(record, field), _HINTS[type(record)][field], field):
            raise ValueError(
                f"the field {field!r} of its {name} has a wrong kind of value"
            )
    if not _sizes_agree(record):
        raise ValueError(f"the lengths in its {name} do not agree")


def check_version_1(value: Any) -> None:
    """Its migration goes through two fields before there are records to check."""
    if isinstance(value, Tagged):
        means, estimates = value.fields.get("means"), value.fields.get("augmented")
        if means is not None and not all(
            _is_numbers(v, 1) for v in means.fields.values()
        ):
            raise ValueError("its means are not arrays")
        if estimates is not None and not isinstance(estimates["names"], list):
            raise ValueError("its names are not a list")
        value = value.fields
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            check_version_1(item)
