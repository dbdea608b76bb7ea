"""What of a model's data goes into a file, or stays after `remove_data`."""

import sys
import sysconfig
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from causalcal.design.matrix import Design
from causalcal.design.terms.lookups import parts_of
from causalcal.errors import listing
from causalcal.notes import warn
from causalcal.scale import caught_warnings
from causalcal.storage.in_rows import Repeated, rows_for_file
from causalcal.storage.records import (
    DataRecord,
    PairRecord,
    Record,
    ScoreRecord,
)
from causalcal.storage.small_cells import (
    without_idle_fills,
    without_small_cells,
    without_small_cohorts,
    without_small_remainders,
)
from causalcal.storage.values import Exact, is_plain, loses_default

_FEWEST_ROWS = 20
_TO_PREDICT = "To predict, define it as it is now, or pass it in eval_env."


def for_saving(record: Record) -> Record:
    """Without the covariates, and with only plain data."""
    return _with_data(rows_for_file(record), _plain_data)


def without_people(record: Record) -> Record:
    """Also without anything that has a value for each row, or that could identify some."""
    return _with_data(_without_rows(record), _shareable_data)


def without_covariates(record: Record) -> Record:
    """Without what holds the design's columns. All else stays as it is."""

    def bare(fit: Any) -> Any:
        return fit and replace(fit, refit=None)

    if analysis := record.analysis:
        roles = "propensity", "outcome", "preliminary"
        pairs = [
            replace(pair, **{role: bare(getattr(pair, role)) for role in roles})
            for pair in analysis.pairs
        ]
        analysis = replace(analysis, pairs=pairs)
    if survival := record.survival:
        survival = replace(survival, hazards=list(map(bare, survival.hazards)))
    return replace(
        record,
        data=replace(record.data, design=replace(record.data.design, stored=None)),
        analysis=analysis,
        survival=survival,
        members=list(map(without_covariates, record.members)),
    )


def _with_data(record: Record, change: Callable[[DataRecord], DataRecord]) -> Record:
    """Change a result's data, and its members', which have no more to warn of."""
    data = change(record.data)
    with caught_warnings():
        members = [_with_data(member, change) for member in record.members]
        if (trimming := record.trimming) and trimming.index is not None:
            trimming = replace(trimming, index=_plain_index(trimming.index))
    return replace(record, data=data, members=members, trimming=trimming)


def _plain_data(data: DataRecord) -> DataRecord:
    if rows := data.rows:
        labels = rows.cluster_labels
        labels = None if labels is None else _plain_index(labels)
        rows = replace(rows, index=_plain_index(rows.index), cluster_labels=labels)
    design = _plain_design(data.design, np.inf, [])
    # A formula may call a number's methods.
    outside = design.encoder.outside.items()
    exact = {name: Exact(v) if isinstance(v, np.number) else v for name, v in outside}
    design = replace(design, encoder=replace(design.encoder, outside=exact))
    return replace(data, design=design, rows=rows)


def _shareable_data(data: DataRecord) -> DataRecord:
    identifying = data.design.encoder.identifying
    design = _plain_design(data.design, max(data.nobs, _FEWEST_ROWS), identifying)
    return replace(data, design=without_idle_fills(design), rows=None)


def _bare_fit(fit: Any) -> Any:
    odds = {"odds": None} if isinstance(fit, ScoreRecord) else {}
    return fit and replace(fit, fitted=None, refit=None, **odds)


def _without_rows(record: Record) -> Record:
    effects, analysis, trimming = record.effects, record.analysis, record.trimming
    if analysis:
        pairs = [
            PairRecord(
                p.response, *map(_bare_fit, (p.propensity, p.outcome, p.preliminary))
            )
            for p in analysis.pairs
        ]
        analysis = without_small_cells(
            record, replace(analysis, pairs=pairs, outcome=None)
        )
    if survival := record.survival:
        survival = replace(
            survival, hazards=list(map(_bare_fit, survival.hazards)), times=None
        )
    if variation := record.variation:
        variation = replace(
            variation,
            effects=replace(variation.effects, influence=None),
            axes=[replace(axis, by_arm=None) for axis in variation.axes],
            ranking=variation.ranking and replace(variation.ranking, predicted=None),
        )
    return replace(
        record,
        survival=survival,
        variation=variation,
        panel=record.panel and without_small_cohorts(record.panel),
        fit=_bare_fit(record.fit),
        effects=replace(effects, influence=None) if effects else None,
        analysis=analysis,
        descriptives=without_small_remainders(record),
        scarce=None,
        trimming=trimming and replace(trimming, index=None, trimmed=None),
        members=[_without_rows(member) for member in record.members],
    )


def _plain_index(index: Any) -> Any:
    if isinstance(index, Repeated):
        return replace(index, values=_plain_index(index.values))
    if is_plain(index):
        return index
    warn(
        "index_as_text",
        "The index has labels that are not plain data, so they are saved as text.",
    )

    def text(labels: Any) -> list[Any]:
        return [label if is_plain(label) else str(label) for label in labels]

    levels = [
        level
        if is_plain(level.rename(None))
        else pd.Index(text(level), object, tupleize_cols=False)
        for level in map(index.get_level_values, range(index.nlevels))
    ]
    whole = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    return whole.set_names(text(index.names))


def _longest(value: Any) -> int:
    sized = (list, tuple, dict, set, frozenset)
    return max(
        len(part)
        if isinstance(part, sized)
        else max(getattr(part, "shape", ()), default=0)
        for part in parts_of(value)
    )


def _plain_design(design: Design, most: float, identifying: list[str]) -> Design:
    """Keep only plain data of fewer than `most` values, and say what goes."""

    def keeps(state: Any) -> bool:
        # A Series that a transform has kept is the covariate itself.
        whole = any(isinstance(part, pd.Series) for part in parts_of(state))
        return not whole and is_plain(state) and _longest(state) < most

    encoder = design.encoder
    if lost := [e.factor.name for e in encoder.encodings if not keeps(e.memory)]:
        warn(
            "state_not_saved",
            f"What {listing(lost)} learnt from the data is not plain data, or has a value "
            "for each row, and is not kept. Everything but predict will still work.",
        )
    encodings = [
        replace(e, memory=None) if e.factor.name in lost else e
        for e in encoder.encodings
    ]
    outside = {
        name: value
        for name, value in encoder.outside.items()
        if _is_kept(name, value, most, name in identifying)
    }
    encoder = replace(encoder, encodings=encodings, outside=outside)
    return replace(design, stored=None, encoder=encoder)


def _is_kept(name: str, value: Any, most: float, identifying: bool) -> bool:
    subject = f"The formula's {name!r}"
    if is_plain(value):
        if not identifying and _longest(value) < most:
            if any(map(loses_default, parts_of(value))):
                warn(
                    "default_not_saved",
                    f"{subject} is saved without its default, which takes code to find. "
                    "Labels that it lacks will then count as missing.",
                )
            return True
        warn(
            "identifying_value",
            f"{subject} could identify rows, and is removed. {_TO_PREDICT}",
        )
    elif not (isinstance(value, ModuleType) or hasattr(value, "__name__")):
        kind = type(value).__name__
        warn("value_not_saved", f"{subject}, a {kind}, cannot be saved. {_TO_PREDICT}")
    elif not _is_installed(value):
        # Nothing in the data needs a look.
        warn(
            "code_not_saved",
            f"{subject} is your own code, which is not saved. {_TO_PREDICT}",
            category=UserWarning,
        )
    return False


def _is_installed(code: Any) -> bool:
    """Whether a module or a function is a library's, and so will mean the same later."""
    if isinstance(code, np.ufunc):
        return True
    module = code
    if not isinstance(code, ModuleType):
        module = sys.modules.get(getattr(code, "__module__", ""))
        if getattr(module, code.__name__, None) is not code:
            return False
    if module.__name__.partition(".")[0] in ("causalcal", *sys.builtin_module_names):
        return True
    path = Path(getattr(module, "__file__", None) or "")
    libraries = (sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    return "site-packages" in path.parts or any(map(path.is_relative_to, libraries))
