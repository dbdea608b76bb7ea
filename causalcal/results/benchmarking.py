"""The table of `benchmarks`: the columns and rows that it uses, and what it compares."""

import numpy as np
import pandas as pd

from causalcal._types import Ints
from causalcal.data.sampling import Sampling
from causalcal.design.matrix import without_bends
from causalcal.errors import InputError
from causalcal.inference.strengths import strengths
from causalcal.notes import Code, Text
from causalcal.scale import one_blas_thread
from causalcal.solvers.growth.thinning import thinned
from causalcal.storage.records import Record, required

_MOST_COLUMNS, _ROWS_FOR_A_COLUMN = 400, 5


def _columns(record: Record, fewest_rows: int) -> Ints:
    """Those that the fits selected, and the other main effects if there is room for all."""
    design, pairs = without_bends(record.data.design), required(record.analysis).pairs
    fits = [pair.propensity for pair in pairs] + [pair.outcome for pair in pairs]
    by_size = (fit.indices[np.argsort(-np.abs(fit.coefficients[1:]))] for fit in fits)
    selected = pd.unique(np.concatenate(list(by_size)))
    selected = selected[selected < len(design.names)][:_MOST_COLUMNS]
    every = np.union1d(selected, np.flatnonzero(~design.encoder.is_interaction))
    room = min(_MOST_COLUMNS, fewest_rows / _ROWS_FOR_A_COLUMN)
    return every if len(every) <= room else np.sort(selected)


def _sample(
    record: Record, groups: list[list[int]], rows_in: list[int]
) -> tuple[Ints, Sampling]:
    """All the rows of two arms, or some of a large one that are weighted to stand for it."""
    rows = required(record.data.rows)
    by_arm = thinned(required(rows.group), groups, [])
    sizes = zip(rows_in, by_arm, strict=True)
    shares = np.concatenate(
        [np.full(len(members), size / len(members)) for size, members in sizes]
    )
    chosen = np.concatenate(by_arm)
    order = np.argsort(chosen)
    weights, cluster = rows.sampling.weights[chosen[order]] * shares[order], None
    if rows.sampling.cluster is not None:
        cluster = pd.factorize(rows.sampling.cluster[chosen[order]])[0]
    return chosen[order], Sampling(weights / weights.sum(), cluster)


def covariate_strengths(record: Record, arms: list[int]) -> pd.Series:
    """Between two arms, by the data's column, the strongest first."""
    design = record.data.design
    if design.stored is None:
        raise InputError(
            "Benchmarks need the covariates, which a result does not hold once it was saved, "
            "or had its data removed. Fit the model again."
            + Text(Code(" With missing='impute', fit one of model.imputed()."))
        )
    groups, sizes = (
        list(map(record.data.groups_of, arms)),
        list(record.data.groups.values()),
    )
    rows_in = [sum(sizes[group] for group in of_arm) for of_arm in groups]
    columns = _columns(record, min(rows_in))
    rows, sampling = _sample(record, groups, rows_in)
    lines: dict[str, list[int]] = {}
    for line, names in enumerate(design.encoder.variables_in(columns), start=1):
        for name in names:
            lines.setdefault(name, []).append(line)
    treated = np.isin(
        required(required(record.data.rows).group)[rows], groups[1]
    ).astype(float)
    searched = ~np.isin(columns, np.flatnonzero(~design.encoder.is_interaction))
    by_covariate = list(map(np.array, lines.values()))
    with one_blas_thread:
        x = design.stored.for_solvers.columns(columns, rows)
        found = strengths(
            x, treated, sampling, by_covariate, np.append(False, searched)
        )
    factors = (encoding.factor for encoding in design.encoder.encodings)
    unused = dict.fromkeys((name for factor in factors for name in factor.columns), 1.0)
    table = pd.Series(unused | dict(zip(lines, found, strict=True)), dtype=float)
    ordered = table.sort_values(ascending=False, kind="stable")
    return ordered.rename("strength").rename_axis("covariate")
