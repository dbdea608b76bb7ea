"""From evaluated factors to stored columns: dense, by their nonzeros, or on Dask's workers."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from causalcal._cluster import check_workers, submitted, threads_of
from causalcal._memory import check_memory
from causalcal._threads import slices
from causalcal._types import Floats, Ints, Rows
from causalcal.columns.distributed import Distributed, count_of
from causalcal.columns.nonzeros import Nonzeros, nonzeros_of, stacked
from causalcal.columns.products import Products
from causalcal.columns.store import ColumnStore
from causalcal.design.covariate_group import Coded, CovariateGroup
from causalcal.design.covariate_store import CovariateStore, merged
from causalcal.intake.columns import check_magnitude
from causalcal.intake.remote import COPIES
from causalcal.terms.layout import Block, Layout, has_many_levels

_BLOCK_VALUES = 2**27


def is_sparse(store: CovariateStore) -> bool:
    return any(
        own.sparse or has_many_levels(own.value) for own in store.outlines.values()
    )


def assemble(
    store: CovariateStore, layout: Layout, n_rows: int, cluster: Ints | None
) -> ColumnStore:
    if store.remote:
        return _on_workers(store, layout, n_rows, cluster)
    (group,) = store.groups
    if is_sparse(store):
        return _by_nonzeros(group, layout)
    base = _empty_base(layout, n_rows)
    for block in layout.blocks:
        group.write(block, slice(None), base[block.start : block.stop])
    return _products(layout, base)


def _higher(layout: Layout) -> Ints:
    return np.flatnonzero(layout.recipes[:, :-2].any(axis=1))


def _empty_base(layout: Layout, n_rows: int) -> Floats:
    base = np.empty((len(layout.row_names) + len(_higher(layout)), n_rows))
    base[0] = 1
    return base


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


def _written(
    blocks: Sequence[Block], rows: Rows, group: CovariateGroup
) -> dict[int, Floats]:
    return {
        block.start: group.write(
            block, rows, np.empty((block.stop - block.start, count_of(rows)))
        )
        for block in blocks
        if block.factor in group.coded
    }


def _block(layout: Layout, n_rows: int, *parts: dict[int, Floats]) -> Products:
    base = _empty_base(layout, n_rows)
    for start, values in merged(parts).items():
        base[start : start + len(values)] = values
    return _products(layout, base)


def _on_workers(
    store: CovariateStore, layout: Layout, n_rows: int, cluster: Ints | None
) -> ColumnStore:
    """As few blocks as give each thread some, since every sum costs a task for each."""
    client, stored = store.client, len(layout.row_names) + len(_higher(layout))
    check_workers(
        client,
        COPIES * stored * n_rows,
        f"A design of {n_rows:,} rows and {stored:,} stored columns",
    )
    threads = threads_of(client)
    size = math.ceil(
        n_rows
        / len(threads)
        / math.ceil(stored * n_rows / len(threads) / _BLOCK_VALUES)
    )
    spans: list[Rows] = list(slices(n_rows, size))
    if cluster is not None:
        owner = ((np.cumsum(np.bincount(cluster)) - 1) // size)[cluster]
        spans = [np.flatnonzero(owner == k) for k in np.unique(owner)]
    blocks = []
    for k, rows in enumerate(spans):
        parts = [
            submitted(client, partial(_written, layout.blocks, rows), b)
            for b in store.groups
        ]
        task = partial(_block, layout, count_of(rows))
        blocks.append(submitted(client, task, *parts, on=threads[k % len(threads)]))
    return Distributed(blocks, spans, np.arange(len(layout.names)))
