"""The folds that `cv` asks for, if the data allow them."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from causalcal._types import Bools, Ints
from causalcal.design.dataset import Dataset
from causalcal.errors import InputError, check_count, plural, sentence
from causalcal.notes import Code, Notes
from causalcal.scale import caught_warnings, on_whole, stored_of
from causalcal.scale.blocks import on_stored
from causalcal.scale.frequency_rows import FrequencyRows
from causalcal.scale.vector import adopted
from causalcal.solvers.lasso.search import draw_fold_counts, draw_folds, held_out_by

# What `cv="loo"` stands for, whatever the data's columns are called. It survives pickling.
LEAVE_ONE_OUT = ...
# The rows of a table of counts up to which each is dealt to a fold, as it would be if repeated.
_MOST_DEALT = 10**7


def _leaves_one_out(data: Dataset, cv: Any) -> bool:
    named = isinstance(cv, str) and cv == "loo" and cv not in data.specification.table
    return named or cv is LEAVE_ONE_OUT


def names_folds(data: Dataset, cv: Any) -> bool:
    """Whether `cv` gives each row's fold."""
    return not (
        cv is None or isinstance(cv, numbers.Number) or _leaves_one_out(data, cv)
    )


def given_folds(data: Dataset, cv: Any) -> Ints | None:
    """Each row's fold, if `cv` gives that. No warning is given here."""
    if not names_folds(data, cv):
        return None
    with caught_warnings():
        return data.fold_labels(cv, Notes())


def check_cv(data: Dataset, cv: Any) -> None:
    """Refuse a bad argument before any long work. Its warnings come with the folds."""
    if given_folds(data, cv) is None and not _leaves_one_out(data, cv):
        check_count("cv", cv, 2)


def folds_of(
    data: Dataset,
    cv: Any,
    seed: int,
    stratum: Ints | Bools,
    in_every_fit: Mapping[str, Bools],
    searched: bool,
    notes: Notes,
) -> Ints | None:
    """Each row's fold, or None if there are none. Every fit must see all of `in_every_fit`."""
    check_count("seed", seed, 0)
    cluster = data.sampling.cluster
    if _leaves_one_out(data, cv):
        return None
    if not names_folds(data, cv):
        count = check_count("cv", cv, 2)
        if not searched:
            return None
        for name, rows in in_every_fit.items():
            size = data.sampling.count(rows)
            if size == 1 and cluster is not None:
                raise InputError(
                    f"{sentence(name)} has only 1 cluster. Folds keep a cluster "
                    "whole, so they need "
                    "several. If the rows are independent, leave out cluster."
                )
            if size < count:
                raise InputError(
                    f"{sentence(name)} has {plural(size, data.sampling.unit)}, too few "
                    f"for {count} folds. Use a smaller cv, or cv='loo'."
                )
        return _drawn(data, count, stratum, seed)
    folds = data.fold_labels(cv, notes)
    cluster = None if cluster is None else np.asarray(cluster)
    for name, rows in in_every_fit.items():
        if searched and np.ptp(folds[np.asarray(rows)]) == 0:
            raise InputError(
                f"With the folds given in cv, all of {name} is in one fold, which leaves "
                "a training set without it. Spread it over at least two folds."
            )
    if (
        cluster is not None
        and len(np.unique(cluster * len(folds) + folds)) > cluster.max() + 1
    ):
        notes.warn(
            "folds_split_clusters",
            "The folds given{where} split some clusters, which favours too small a penalty.",
            "Give each cluster one fold, or let cv be a number.",
            severity="caution",
            where=Code(" in cv"),
        )
    return _in_blocks(data, folds)


def _in_blocks(data: Dataset, folds: Ints) -> Any:
    """The rows that a count stands for may be in different folds, so each gets a share."""
    if not isinstance(blocks := data.blocks, FrequencyRows):
        return adopted(folds, blocks)
    counts = [
        np.add.reduceat(held_out, blocks.starts, dtype=np.intp)
        for held_out in held_out_by(folds)
    ]
    return blocks.holding(counts / blocks.repeats)


def _drawn(data: Dataset, count: int, stratum: Ints | Bools, seed: int) -> Any:
    blocks, cluster = data.blocks, data.sampling.cluster
    if isinstance(blocks, FrequencyRows) and cluster is not None:
        return on_stored(draw_folds, count, stratum, cluster, seed)
    if isinstance(blocks, FrequencyRows) and blocks.size > _MOST_DEALT:
        counts = draw_fold_counts(count, stored_of(stratum), blocks.repeats, seed)
        return blocks.holding(counts / blocks.repeats)
    return _in_blocks(data, on_whole(draw_folds, count, stratum, cluster, seed))
