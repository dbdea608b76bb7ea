"""Columns that are stored by their nonzero values. Time and memory follow those."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from causalcal._threads import slices
from causalcal._types import Floats, Ints, Rows
from causalcal.design.raw import Raw, Transform
from causalcal.design.working import Local

# A working column with a larger share of nonzeros is built, and centred, as a dense one is.
_DENSE_SHARE = 0.25
_BLOCK_PAIRS = 2**22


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
class Nonzeros(Raw):
    """`matrix` has a row for each column, with its places in order and no stored zero."""

    matrix: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    def select(self, indices: Ints) -> Raw:
        whole = np.array_equal(indices, np.arange(self.shape[0]))
        return self if whole else Nonzeros(self.matrix[indices])

    def take(self, rows: Ints) -> Raw:
        return Nonzeros(self.matrix[:, rows])

    def build(self, indices: Ints, rows: Rows = slice(None), ones: int = 0) -> Floats:
        values = self.matrix[indices][:, rows].toarray()
        return np.vstack([np.ones((ones, values.shape[1])), values]) if ones else values

    def sums(self, weights: Floats, transform: Transform = None) -> Floats:
        matrix = self.matrix
        return (
            _with_values(matrix, transform(matrix.data)) if transform else matrix
        ) @ weights

    def like(self, columns: Iterable[Floats]) -> Raw:
        return Nonzeros(stacked(map(nonzeros_of, columns), self.shape[1]))

    def beside(self, other: Raw) -> Raw:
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


class SparseWorking(Local):
    """Sums are taken over g, in which the sparse columns are scaled but not centred.

    The standardized columns are f = g - offsets, and the first of g is the intercept.
    """

    def __init__(self, design: Any, matrix: Any, indices: Ints) -> None:
        self.design, self.indices, self.size = design, indices, len(indices) + 1
        full = np.diff(matrix.indptr)[indices] > _DENSE_SHARE * design.n_rows
        self._full, thin = np.append(True, full), indices[~full]
        self._dense, own = design.columns(indices[full], slice(None)), matrix[thin]
        self._sparse = _with_values(
            own, own.data / np.repeat(design.scale[thin], np.diff(own.indptr))
        )
        self._by_row = self._sparse.T.tocsr()
        self._offsets = np.zeros(self.size)
        self._offsets[~self._full] = design.mean[thin] / design.scale[thin]

    def _for_g(self, coefficients: Floats) -> Floats:
        moved = coefficients.astype(float)
        moved[..., 0] -= coefficients @ self._offsets
        return moved

    def predictor(self, coefficients: Floats) -> Floats:
        b = self._for_g(coefficients)
        return (
            b[..., self._full] @ self._dense
            + (self._sparse.T @ b[..., ~self._full].T).T
        )

    def total(self, values: Floats) -> Floats:
        total = np.empty(self.size)
        total[self._full], total[~self._full] = (
            self._dense @ values,
            self._sparse @ values,
        )
        return total - self._offsets * total[0]

    def gram(self, weights: Floats, known: int = 0) -> Floats:
        full, thin, own = self._full, ~self._full, self._sparse
        weighted = _with_values(own, own.data * weights[own.indices])
        gram, cross = np.empty((self.size, self.size)), weighted @ self._dense.T
        gram[np.ix_(full, full)] = self._dense * weights @ self._dense.T
        gram[np.ix_(thin, thin)] = (weighted @ self._by_row).toarray()
        gram[np.ix_(thin, full)], gram[np.ix_(full, thin)] = cross, cross.T
        gram -= np.outer(self._offsets, gram[0])
        gram -= np.outer(gram[:, 0], self._offsets)
        return gram[known:]

    def lengths(self, matrix: Floats) -> Floats:
        full, thin, moved = self._full, ~self._full, self._for_g(matrix)
        form = moved.T @ moved
        near = (
            form[np.ix_(full, full)] @ self._dense
            + 2 * (self._by_row @ form[np.ix_(thin, full)]).T
        )
        return np.einsum("ij,ij->j", near, self._dense) + _forms(
            self._by_row, form[np.ix_(thin, thin)]
        )


def _forms(rows: Any, form: Floats) -> Floats:
    """x' form x for each row x of a sparse matrix, from the pairs of its nonzeros."""
    counts, found = np.diff(rows.indptr).astype(np.intp), np.zeros(rows.shape[0])
    for count in np.flatnonzero(np.bincount(counts)[1:]) + 1:
        alike = np.flatnonzero(counts == count)
        for some in slices(len(alike), max(_BLOCK_PAIRS // int(count) ** 2, 1)):
            places = rows.indptr[alike[some], None] + np.arange(count)
            j, x = rows.indices[places], rows.data[places]
            found[alike[some]] = np.einsum(
                "ia,iab,ib->i", x, form[j[:, :, None], j[:, None]], x
            )
    return found
