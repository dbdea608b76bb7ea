"""The pieces' values on a search's rows, and sums over all of them at once.

Within a bin of its covariate, a piece is a + b x. So the sums of u, u x and u x^2 over
the bins give the sums of u times each piece and its square, for about the cost of one
pass over the covariates.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from causalcal._types import Floats, Ints
from causalcal.solvers.growth.catalogue import Catalogue, Forms

_MOST_BUILT_VALUES = 2**24


class Pieces:
    """A catalogue's pieces on some rows, free of units."""

    def __init__(self, catalogue: Catalogue, rows: Ints) -> None:
        self.catalogue, self.n_rows = catalogue, len(rows)
        self._covariates = [covariate.at(rows) for covariate in catalogue.covariates]
        self._built: dict[int, Floats] = {}
        self._room = np.empty((0, len(rows)))
        # By row and covariate.
        self.lines = np.empty((len(rows), len(catalogue.line)))
        for place, line in enumerate(catalogue.line.values()):
            self.lines[:, place] = self._values(line)
        # Sums under the last weights, which in a linear fit never change.
        self._roots = np.zeros(0)
        self._pairs: tuple[Floats, Floats] | None = None
        self._by_parent: dict[tuple[int, ...], tuple[Floats, Floats]] = {}
        bins, count = catalogue.bins[rows], catalogue.starts[-1]
        # The fullest bin gets what the others leave, which spares most of the work on a flag.
        self._ones = _by_bin(bins, 1.0, bins != catalogue.fullest, count)
        sloped_bins = bins[:, list(catalogue.line)]
        self._x = x = _by_bin(sloped_bins, self.lines, self.lines != 0, count)
        self._xx = sparse.csc_array((x.data**2, x.indices, x.indptr), x.shape)
        forms = catalogue.forms
        a, b = forms.constant, forms.slope
        self._a, self._b, *self._squares = (
            _over_bins(forms, factors, count)
            for factors in (a, b, a * a, 2 * a * b, b * b)
        )

    def _values(self, number: int) -> Floats:
        catalogue, piece = self.catalogue, self.catalogue.pieces[number]
        covariate = self._covariates[piece.covariate]
        values = piece.values(covariate.values, covariate.missing)
        if catalogue.sloped[number]:
            values /= catalogue.cuts[piece.covariate].spread
        return values

    def __getitem__(self, number: int) -> Floats:
        if number not in self._built:
            if len(self._built) * self.n_rows > _MOST_BUILT_VALUES:
                self._built.clear()
            self._built[number] = self._values(number)
        return self._built[number]

    def product(self, term: tuple[int, ...]) -> Floats:
        return reduce(np.multiply, [self[piece] for piece in term])

    def products(
        self, terms: Sequence[tuple[int, ...]], times: Floats | None = None
    ) -> Floats:
        """One row for each term, which is a tuple of pieces, `times` something.

        The next call overwrites them, since fresh memory costs as much as the products.
        """
        if len(terms) > len(self._room):
            del self._room  # Never hold both.
            self._room = np.empty((len(terms) * 5 // 4, self.n_rows))
        values = self._room[: len(terms)]
        common = [] if times is None or np.all(times == 1) else [times]
        for row, term in zip(values, terms, strict=True):
            first, *others = [self[piece] for piece in term] + common
            np.multiply(first, others[0] if others else 1.0, out=row)
            for factor in others[1:]:
                row *= factor
        return values

    def _weigh_by(self, roots: Floats) -> None:
        if not np.array_equal(self._roots, roots):
            self._roots, self._pairs, self._by_parent = roots, None, {}

    def pairs_of_lines(self, roots: Floats) -> tuple[Floats, Floats]:
        """Each product's sum of squares, weighted by roots^2, about 0 and about its mean."""
        self._weigh_by(roots)
        if self._pairs is None:
            scaled = self.lines * roots[:, None]
            means = scaled.T @ scaled
            scaled *= self.lines
            whole = scaled.T @ scaled
            self._pairs = whole, whole - means**2 / (roots @ roots)
        return self._pairs

    def within(
        self, parents: Sequence[tuple[int, ...]], roots: Floats
    ) -> tuple[Floats, Floats]:
        """By piece and parent, `sums_and_squares` with the weights (parent * roots)^2."""
        self._weigh_by(roots)
        if new := [parent for parent in parents if parent not in self._by_parent]:
            sums, squares = self.sums_and_squares(self.products(new, roots) ** 2)
            self._by_parent.update(
                zip(new, zip(sums.T, squares.T, strict=True), strict=True)
            )
        by_parent = np.array([self._by_parent[parent] for parent in parents])
        return by_parent[:, 0].T, by_parent[:, 1].T

    def _running_totals(self, u: Floats, powers: int) -> list[Floats]:
        """For each power of x, the sums of u times that over all the bins before each."""
        catalogue, by_row = self.catalogue, np.ascontiguousarray(u.T)
        tables = [m @ by_row for m in (self._ones, self._x, self._xx)[:powers]]
        others = np.add.reduceat(tables[0][1:], catalogue.starts[:-1])
        tables[0][1 + catalogue.fullest] = u.sum(axis=1) - others
        return [np.cumsum(table, axis=0, out=table) for table in tables]

    def sums(self, u: Floats) -> Floats:
        """sum_i u_k(i) piece_j(i), by j and k."""
        ones, x = self._running_totals(u, 2)
        return self._a @ ones + self._b @ x

    def sums_and_squares(self, u: Floats) -> tuple[Floats, Floats]:
        """Those, and the same for each piece's square."""
        ones, x, xx = self._running_totals(u, 3)
        aa, ab, bb = self._squares
        return self._a @ ones + self._b @ x, aa @ ones + ab @ x + bb @ xx


def _by_bin(
    bins: np.ndarray, values: Floats | float, used: np.ndarray, count: int
) -> sparse.csc_array:
    """The matrix that sums `values` times a vector within each bin, after a line of zeros."""
    pointers = np.zeros(len(bins) + 1, np.int32)
    np.cumsum(used.sum(axis=1), out=pointers[1:])
    entries = np.broadcast_to(values, bins.shape)[used], bins[used] + 1, pointers
    return sparse.csc_array(entries, (count + 1, len(bins)))


def _over_bins(forms: Forms, factors: Floats, count: int) -> sparse.csr_array:
    """The matrix that takes running totals to each piece's own bins' sum, times a factor."""
    used = factors != 0
    entries = (
        np.column_stack([-factors[used], factors[used]]).ravel(),
        np.column_stack([forms.first[used], forms.stop[used]]).ravel(),
        np.append(0, 2 * np.cumsum(used)),
    )
    return sparse.csr_array(entries, (len(factors), count + 1))
