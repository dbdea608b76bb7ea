"""Read a sample's clusters and strata, and warn of clusters that lack their strata."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from causalcal._types import Floats, Ints, Rows
from causalcal.data.columns import Column
from causalcal.data.roles import read_labels, read_weights
from causalcal.data.sampling import Sampling
from causalcal.data.text import warn_of_lookalikes
from causalcal.design.terms.specification import Specification
from causalcal.errors import InputError
from causalcal.notes import Notes
from causalcal.scale import on_whole

# As NHANES, MEPS, NHIS, DHS and others call them.
_STRATA = re.compile(
    r"[p_]?strat(a|um)?(_?(id|p|\d+))?|sdmvstra|varstr\d*|_?ststr|[hm]?v02[23]", re.I
)
_FEW_CLUSTERS, _ROWS_IN_EACH = 3, 100


def _stratified(
    drawn: Mapping[str, Column], used: Ints, weights: Floats, notes: Notes
) -> Sampling:
    """The strata's sizes count all that was drawn, whichever rows are `used`."""
    stratum, labels = drawn["strata"].codes()
    warn_of_lookalikes(drawn["strata"].name, labels, notes)
    known, cluster, counts = stratum >= 0, None, np.ones(len(stratum))
    if "cluster" in drawn:
        known &= ~drawn["cluster"].missing
        within = np.zeros(len(stratum), np.intp)
        within[known] = read_labels(drawn["cluster"].take(np.flatnonzero(known)), notes)
        nested = stratum * (within.max() + 1) + within
        cluster = pd.factorize(nested[used])[0]
        counts[known] = ~pd.Series(nested[known]).duplicated()
    elif "freq_weights" in drawn:
        counts = np.nan_to_num(
            read_weights(drawn["freq_weights"], "freq_weights"), nan=1
        )
    sizes = np.bincount(stratum[known], counts[known]).astype(np.intp)
    sampling = Sampling(weights, cluster, stratum[used], sizes)
    name = drawn["strata"].name
    if sampling.df < 1:
        raise InputError(
            f"Each stratum of {name!r} has only one {sampling.unit} in the rows used, which "
            "leaves no variance to estimate. A stratum must hold several: check the subset, "
            "and that strata and cluster are not exchanged."
        )
    if alone := [labels[k] for k in np.unique(stratum[used]) if sizes[k] == 1]:
        notes.warn(
            "lonely_strata",
            "Of the strata {column!r}, {strata!r} {have} only one {unit}. It is compared with "
            "the mean of all, which tends to widen the intervals.",
            "If you removed rows before the call, pass them all and use subset=. Otherwise "
            "merge each such stratum with a similar one.",
            severity="caution",
            column=name,
            strata=alone,
            have="has" if len(alone) == 1 else "have",
            unit=sampling.unit,
        )
    return sampling


def sampling_of(
    spec: Specification, rows: Rows, weights: Floats, notes: Notes
) -> Sampling:
    if "strata" in spec.roles:
        found = on_whole(
            _stratified, spec.as_drawn, spec.table.positions_of(rows), weights, notes
        )
        return replace(found, drawn=np.asarray(found.drawn))
    labels = spec.roles.get("cluster")
    return Sampling(
        weights, on_whole(read_labels, labels.take(rows), notes) if labels else None
    )


def _are_numbered_within(clusters: Column, strata: Column) -> bool:
    """Whether most rows are in a cluster whose label recurs in several strata.

    So do those of a trial's sites. Unless they are named as a survey's, they must be few.
    """
    (codes, levels), cluster = strata.codes(), clusters.codes()[0]
    if "psu" not in clusters.name.lower() and cluster.max() + 1 >= len(levels):
        return False
    cells = np.unique((cluster * len(levels) + codes)[codes >= 0])
    spans = np.bincount(cells // max(len(levels), 1), minlength=cluster.max() + 1)
    return bool(np.mean(spans[cluster] > 2) > 0.5)


def warn_of_missing_strata(
    spec: Specification, rows: Rows, cluster: Ints, notes: Notes
) -> None:
    column, count = spec.roles["cluster"].take(rows), int(cluster.max()) + 1
    cure = None
    if (
        1 < count <= _FEW_CLUSTERS
        and len(cluster) >= _ROWS_IN_EACH * count
        and on_whole(Column.plain, column).codes()[1] == [*range(1, count + 1)]
    ):
        cure = "If so, name the strata in strata=."
    for name in filter(_STRATA.fullmatch, spec.table.names):
        # A column that the model does not use need not be readable.
        with suppress(InputError):
            strata = spec.table[name].take(rows)
            if on_whole(_are_numbered_within, column, strata):
                cure = (
                    f"If cluster 1 of two strata is two places, write strata={name!r}."
                )
                break
    if cure:
        notes.warn(
            "missing_strata",
            "{column!r} makes only {clusters:cluster} of all the rows. A survey's clusters are "
            "often numbered from 1 within each stratum, and without the strata the standard "
            "errors are then wrong.",
            cure,
            column=column.name,
            clusters=count,
        )
