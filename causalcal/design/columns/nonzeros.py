"""Columns that are stored by their nonzero values. Time and memory follow those."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import bandwidth, get_blas_funcs, get_lapack_funcs
from scipy.linalg.blas import dgemm

from causalcal._types import Floats, Ints, Rows
from causalcal.design.columns.store import ColumnStore, Transform
from causalcal.scale import slices

# A working column with a larger share of nonzeros is built, and centred, as a dense one is.
_DENSE_SHARE = 0.25
# The rows that `_forms` takes at once, and the nonzeros up to which it goes pair by pair.
_BLOCK_ROWS, _MOST_PAIRED = 2**13, 64


def stacked(rows: Iterable[tuple[Ints, Floats]], size: int) -> Any:
    """A matrix from each row's nonzero places and values."""
    places, values = zip((np.zeros(0, np.int32), np.zeros(0)), *rows, strict=True)
    starts = np.cumsum(list(map(len, places)))
    kind = np.int32 if max(starts[-1], size) < 2**31 else np.int64
    parts = (
        np.concatenate(values),
        np.concatenate(places, dtype=kind),
        starts.astype(kind),
    )
    return sparse.csr_array(parts, (len(starts) - 1, size))


def nonzeros_of(values: Floats) -> tuple[Ints, Floats]:
    return (places := np.flatnonzero(values)), values[places]


def _with_values(matrix: Any, values: Floats) -> Any:
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


@dataclass(frozen=True)
class Nonzeros(ColumnStore):
    """`matrix` has a row for each column, with its places in order and no stored zero."""

    matrix: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    def select(self, indices: Ints) -> ColumnStore:
        whole = np.array_equal(indices, np.arange(self.shape[0]))
        return self if whole else Nonzeros(self.matrix[indices])

    def take(self, rows: Ints) -> ColumnStore:
        return Nonzeros(self.matrix[:, rows])

    def build(self, indices: Ints, rows: Rows = slice(None), ones: int = 0) -> Floats:
        values = self.matrix[indices][:, rows].toarray()
        return np.vstack([np.ones((ones, values.shape[1])), values]) if ones else values

    def sums(self, weights: Floats, transform: Transform = None) -> Floats:
        matrix = self.matrix
        return (
            _with_values(matrix, transform(matrix.data)) if transform else matrix
        ) @ weights

    def combination(self, multiples: Floats) -> Floats:
        return self.matrix.T @ multiples

    def like(self, columns: Iterable[Floats]) -> ColumnStore:
        return Nonzeros(stacked(map(nonzeros_of, columns), self.shape[1]))

    def beside(self, other: ColumnStore) -> ColumnStore:
        assert isinstance(other, Nonzeros)
        return Nonzeros(
            sparse.csr_array(sparse.vstack([self.matrix, other.matrix], "csr"))
        )

    def working(self, design: Any, indices: Ints, keep: bool) -> "SparseWorking":
        return SparseWorking(design, self.matrix, indices)

    def digests(self, indices: Ints) -> list[bytes]:
        matrix = self.matrix
        spans = map(slice, matrix.indptr[indices], matrix.indptr[indices + 1])
        return [
            hashlib.sha256(
                matrix.indices[s].tobytes() + matrix.data[s].tobytes()
            ).digest()
            for s in spans
        ]


class SparseWorking:
    """Sums are taken over g, in which the sparse columns are scaled but not centred.

    The standardized columns are f = g - offsets, and the first of g is the intercept.
    """

    def __init__(self, design: Any, matrix: Any, indices: Ints) -> None:
        self.design, self.indices, self.size = design, indices, len(indices) + 1
        counts = np.append(design.n_rows, np.diff(matrix.indptr)[indices])
        thin = counts <= _DENSE_SHARE * design.n_rows
        self._full, scale = np.flatnonzero(~thin), design.scale[indices[thin[1:]]]
        self._dense = design.columns(indices[~thin[1:]], slice(None))
        # It has a row for each of g, and those of the dense columns are empty.
        thin_columns = matrix[indices[thin[1:]]]
        starts = np.append(0, np.cumsum(counts * thin)).astype(
            thin_columns.indptr.dtype
        )
        self._sparse = sparse.csr_array(
            (
                thin_columns.data / np.repeat(scale, counts[thin]),
                thin_columns.indices,
                starts,
            ),
            (self.size, design.n_rows),
        )
        self._offsets = np.zeros(self.size)
        self._offsets[thin] = design.mean[indices[thin[1:]]] / scale

    def select(self, places: Ints) -> Any:
        return self.design.work_on(self.indices[places])

    @cached_property
    def _by_row(self) -> Any:
        return self._sparse.T.tocsr()

    def _for_g(self, coefficients: Floats) -> Floats:
        moved = coefficients.astype(float)
        moved[..., 0] -= coefficients @ self._offsets
        return moved

    def predictor(self, coefficients: Floats) -> Floats:
        b = self._for_g(coefficients)
        return b[..., self._full] @ self._dense + (self._sparse.T @ b.T).T

    def total(self, values: Floats) -> Floats:
        total = (self._sparse @ values.T).T
        total[..., self._full] = values @ self._dense.T
        return total - self._offsets * total[..., :1]

    def gram(self, weights: Floats, known: int = 0) -> Floats:
        lines, full, offsets = self._sparse[known:], self._full, self._offsets
        lines.data *= weights[lines.indices]
        if not weights.all():
            lines.eliminate_zeros()
        gram, weighted = (lines @ self._by_row).toarray(), self._dense * weights
        cross = self._sparse @ weighted.T
        cross[full] = self._dense @ weighted.T
        gram[:, full] = cross[known:]
        gram[full[full >= known] - known] = cross.T[full >= known]
        totals = cross[:, 0] - offsets * cross[0, 0] / 2
        sides = np.c_[totals, offsets], np.c_[offsets, totals][known:]
        return dgemm(-1.0, *sides, 1.0, gram.T, trans_b=True, overwrite_c=True).T

    def lengths(self, matrix: Floats) -> Floats:
        """With A the matrix's own Gram matrix, this is (g - offsets)' A (g - offsets)."""
        full, form = self._full, _lower_gram(matrix)
        pulled = get_blas_funcs("symv", [form])(1.0, form, self._offsets, lower=1)
        of_full = np.where(
            np.arange(len(form))[:, None] >= full, form[:, full], form[full].T
        )
        # The first of the full columns is the intercept.
        of_full[:, 0] -= pulled
        near = of_full[full] @ self._dense + 2 * (self._by_row @ of_full).T
        near[0] += self._offsets @ pulled - pulled[full] @ self._dense
        return np.einsum("ij,ij->j", near, self._dense) + _forms(self._by_row, form)


def _lower_gram(matrix: Floats) -> Floats:
    """The lower triangle of M'M, which is a third of the work if M is triangular itself."""
    if matrix.shape[0] == matrix.shape[1] and not bandwidth(matrix)[1]:
        return get_lapack_funcs("lauum", [matrix])(matrix, lower=1)[0]
    return np.tril(matrix.T @ matrix)


def _forms(rows: Any, form: Floats) -> Floats:
    """x' A x for each row x of a sparse matrix, from the pairs of its nonzeros.

    `form` is the lower triangle of A, in Fortran's order.
    """
    flat = form.ravel("F")
    counts, found = np.diff(rows.indptr), np.zeros(rows.shape[0])
    # With the fullest rows first, those that have an a-th nonzero come before the rest.
    order = np.argsort(-counts, kind="stable")
    for some in slices(len(order), _BLOCK_ROWS):
        starts, left = rows.indptr[order[some]], counts[order[some]]
        if left[0] > _MOST_PAIRED:
            found[order[some]] = _by_product(rows[order[some]], form)
            continue
        earlier: list[tuple[Ints, Floats]] = []
        total = np.zeros(len(starts))
        for a in range(left[0]):
            places = starts[: (m := np.count_nonzero(left > a))] + a
            j, x = rows.indices[places].astype(np.intp), rows.data[places]
            line = j * len(form)
            inner = flat.take(line + j) * x / 2
            for k, z in earlier:
                inner += flat.take(k[:m] + j) * z[:m]
            total[:m] += inner * x
            earlier.append((line, x))
        found[order[some]] = 2 * total
    return found


def _by_product(rows: Any, form: Floats) -> Floats:
    parts = (rows[s] for s in slices(rows.shape[0], 2**20 // len(form) + 1))
    halves = np.concatenate([part.multiply(part @ form).sum(axis=1) for part in parts])
    return 2 * halves - rows.power(2) @ form.diagonal()
