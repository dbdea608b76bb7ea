"""From evaluated factors to stored columns: dense, by their nonzeros, or on Dask's workers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from causalcal._types import Floats, Ints, Rows
from causalcal.data.columns import check_magnitude
from causalcal.data.remote import COPIES
from causalcal.design.columns.in_blocks import ColumnsInBlocks
from causalcal.design.columns.nonzeros import Nonzeros, nonzeros_of, stacked
from causalcal.design.columns.products import Products
from causalcal.design.columns.store import ColumnStore
from causalcal.design.covariate_group import Coded, CovariateGroup, coded_at
from causalcal.design.covariate_store import CovariateStore, merged
from causalcal.design.terms.layout import Block, Layout, has_many_levels
from causalcal.scale import check_memory, on_whole, slices
from causalcal.scale.blocks import Held
from causalcal.scale.cluster import check_workers, submitted, threads_of
from causalcal.scale.on_cluster import OnCluster, future_of

_BLOCK_VALUES = 2**28


def is_sparse(store: CovariateStore) -> bool:
    return any(
        outline.sparse or has_many_levels(outline.value)
        for outline in store.outlines.values()
    )


def assemble(
    store: CovariateStore, layout: Layout, n_rows: int, cluster: Ints | None
) -> tuple[ColumnStore, CovariateStore]:
    """The covariates come back without any view of the user's data, which may change."""
    if store.remote:
        return _on_workers(store, layout, n_rows, cluster)
    (group,) = store.groups
    columns: ColumnStore
    if is_sparse(store):
        columns = _by_nonzeros(group, layout)
        coded = {number: _apart(factor) for number, factor in group.coded.items()}
    else:
        columns, coded = _dense(layout, group.coded, group.n_rows)
    store = replace(store, groups=[replace(group, coded=coded)])
    if store.blocks is None:
        return columns, store
    return ColumnsInBlocks.of(Held(store.blocks, columns), len(layout.names)), store


def _apart(coded: Coded) -> Coded:
    numbers = coded.value.numbers
    return (
        coded
        if numbers is None or coded.support
        else coded.holding(np.array(numbers, order="C"))
    )


def _dense(
    layout: Layout, coded: Mapping[int, Coded], n_rows: int
) -> tuple[Products, dict[int, Coded]]:
    """A factor's numbers are held once, as its columns, unless some are missing."""
    base = np.empty((len(layout.row_names) + len(_higher(layout)), n_rows))
    base[0], sharing = 1, {}
    for block in layout.blocks:
        factor_values, out = coded[block.factor], base[block.start : block.stop]
        factor_values.encoding.write(block, factor_values.value, out)
        if block.contrast is None and factor_values.encoding.fill is None:
            sharing[block.factor] = factor_values.holding(out)
    return _products(layout, base), {
        f: sharing.get(f) or _apart(own) for f, own in coded.items()
    }


def _higher(layout: Layout) -> Ints:
    return np.flatnonzero(layout.recipes[:, :-2].any(axis=1))


def _products(layout: Layout, base: Floats) -> Products:
    """Each factor's columns are stored, and so are the products of three or more."""
    left, right = layout.recipes[:, -2].copy(), layout.recipes[:, -1].copy()
    for row, j in enumerate(_higher(layout), start=len(layout.row_names)):
        with np.errstate(all="ignore"):
            base[row] = base[layout.recipes[j]].prod(axis=0)
        check_magnitude(base[row], repr(layout.names[j]))
        left[j], right[j] = 0, row
    return Products(base, left, right)


def _sparse_rows(block: Block, coded: Coded) -> Iterator[tuple[Ints, Floats]]:
    value, support, width = coded.value, coded.support, block.stop - block.start
    if block.contrast is not None and block.contrast.ndim == 1:
        places = np.where(value.missing, width - 1, block.contrast[value.codes])
        order = np.argsort(places, kind="stable")
        for rows in np.split(order, np.searchsorted(places[order], np.arange(width)))[
            1:
        ]:
            yield rows, np.ones(len(rows))
        return
    for place in range(width):
        row = coded.encoding.row(block, value, place)
        if support is None or row[-1]:
            yield nonzeros_of(support.spread(row) if support else row)
        elif row[:-1].all():
            yield support.rows, row[:-1]
        else:
            yield support.rows[row[:-1] != 0], row[row != 0]


def _by_nonzeros(group: CovariateGroup, layout: Layout) -> ColumnStore:
    """Products that share all but their last factor are built together, on its nonzeros."""
    size, recipes = group.n_rows, layout.recipes
    rows = (
        row
        for block in layout.blocks
        for row in _sparse_rows(block, group.coded[block.factor])
    )
    base = stacked(rows, size)
    if (
        np.array_equal(recipes.sum(axis=1), np.arange(1, base.shape[0] + 1))
        and not recipes[:, -2].any()
    ):
        return Nonzeros(base)
    starts, groups = np.unique(recipes[:, :-1], axis=0, return_inverse=True)
    order, by_row = np.argsort(groups.ravel(), kind="stable"), base.tocsc()
    parts, stored = [], 0
    for start, own in zip(
        starts, np.split(order, np.cumsum(np.bincount(groups.ravel()))), strict=False
    ):
        last = recipes[own, -1] - 1
        if not start.any():
            parts.append(base[last])
            continue
        first, *others = (base[[row - 1]] for row in start if row)
        for other in others:
            first = first.multiply(other).tocsr()
        part = by_row[:, first.indices].tocsr()[last]
        values = part.data * first.data[part.indices]
        check_magnitude(values, repr(layout.names[own[0]]), finite_only=True)
        parts.append(
            sparse.csr_array(
                (values, first.indices[part.indices], part.indptr), (len(own), size)
            )
        )
        if (stored := stored + part.nnz) > 2**23 and part.nnz:
            check_memory(
                5.0 * stored,
                f"A design of over {stored:,} nonzero values",
                "Use fewer interactions.",
            )
    matrix = sparse.csr_array(sparse.vstack(parts, "csr"))[np.argsort(order)]
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return Nonzeros(matrix)


def _part_of(group: CovariateGroup, rows: Rows) -> dict[int, Coded]:
    return coded_at(group.coded, rows)


def _block(layout: Layout, n_rows: int, *parts: dict[int, Coded]) -> dict[int, Any]:
    return dict(enumerate(_dense(layout, merged(parts), n_rows)))


def _owners(cluster: Ints, size: int) -> tuple[list[int], list[Ints]]:
    """The sizes and the rows of blocks of about this size that keep each cluster whole."""
    owner = ((np.cumsum(np.bincount(cluster)) - 1) // size)[cluster]
    rows = [np.flatnonzero(owner == k) for k in np.unique(owner)]
    return list(map(len, rows)), rows


def _blocks(client: Any, n_rows: int, size: int, cluster: Ints | None) -> OnCluster:
    if cluster is None:
        return OnCluster.of_rows(
            client, [s.stop - s.start for s in slices(n_rows, size)]
        )
    sizes, rows = on_whole(_owners, cluster, size)
    futures = [future_of(client, block) for block in rows]
    return OnCluster.of_rows(client, sizes, futures)


def _on_workers(
    store: CovariateStore, layout: Layout, n_rows: int, cluster: Ints | None
) -> tuple[ColumnStore, CovariateStore]:
    """As few blocks as give each thread some, since every sum costs a task for each."""
    client, stored = store.client, len(layout.row_names) + len(_higher(layout))
    check_workers(
        client,
        COPIES * stored * n_rows,
        f"A design of {n_rows:,} rows and {stored:,} stored columns",
    )
    threads = threads_of(client)
    each = math.ceil(stored * n_rows / len(threads) / _BLOCK_VALUES)
    blocks = _blocks(client, n_rows, math.ceil(n_rows / len(threads) / each), cluster)
    futures = []
    for k, rows in blocks.places.items():
        parts = [submitted(client, _part_of, group, rows) for group in store.groups]
        task = partial(_block, layout, blocks.sizes[k])
        futures.append(submitted(client, task, *parts, on=threads[k % len(threads)]))
    columns, coded = (blocks.holding(futures, key) for key in (0, 1))
    blocks.anchor.append(columns.handle.deferred)
    store = replace(store, blocks=blocks, on_blocks=coded)
    return ColumnsInBlocks.of(columns, len(layout.names)), store
