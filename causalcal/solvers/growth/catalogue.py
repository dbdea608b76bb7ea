"""Every piece that a search may use, and sums over all of them at once.

Within a bin of its covariate, a piece is a + b x. So the sums of u, u x and u x^2 over
the bins give the sums of u times each piece and its square, for about the cost of one
pass over the covariates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from causalcal._types import Floats, Ints
from causalcal.design.covariates import Covariate
from causalcal.design.pieces import Piece, Shape

_FEWEST_STEPS, _MOST_STEPS, _ROWS_FOR_A_STEP = 15, 49, 25
# A normal covariate has 3.
_MOST_KURTOSIS = 4.5
_HINGE_SHARES = np.array([3, 10, 20, 30, 40, 50, 60, 70, 80, 90, 97]) / 100


@dataclass(frozen=True)
class _Cuts:
    """A covariate's knots, and what makes it free of units."""

    knots: Floats
    centre: float = 0.0
    spread: float = 1.0
    long_tailed: bool = False


def _numeric(
    number: int, covariate: Covariate, steps: int
) -> tuple[_Cuts, list[Piece]]:
    shares = np.r_[0.01, np.arange(1, steps + 1) / (steps + 1), 0.99]
    seen, cuts = covariate.values[~covariate.missing], covariate.knots(shares)
    median = float(covariate.quantiles(np.array([0.5]))[0])

    def pieces(shape: Shape, knots: Floats) -> list[Piece]:
        return [Piece(number, shape, knot) for knot in knots.tolist()]

    if len(cuts) <= 1 and np.isin(seen, [seen.min(), seen.max()]).all():
        return _Cuts(cuts), pieces("above", cuts) + pieces("below", cuts)
    bends = np.union1d(covariate.knots(_HINGE_SHARES), median)
    bends = bends[(bends > seen.min()) & (bends < seen.max())]
    found = [Piece(number, "line", median)]
    # Each is zero on the side of the median, so that it is mostly zero.
    found += pieces("below", cuts[cuts <= median]) + pieces(
        "above", cuts[cuts >= median]
    )
    found += pieces("fall", bends[bends <= median]) + pieces(
        "rise", bends[bends >= median]
    )
    spread = float(seen.std())
    long_tailed = (
        np.mean(np.square(((seen - seen.mean()) / spread) ** 2)) > _MOST_KURTOSIS
    )
    return _Cuts(np.union1d(cuts, bends), median, spread, bool(long_tailed)), found


class Catalogue:
    """The pieces of all covariates, by number. They come from the whole sample."""

    def __init__(self, covariates: Sequence[Covariate], n_rows: int) -> None:
        self.covariates = covariates
        self.pieces: list[Piece] = []
        self.cuts: list[_Cuts] = []
        steps = int(np.clip(n_rows // _ROWS_FOR_A_STEP, _FEWEST_STEPS, _MOST_STEPS))
        for number, covariate in enumerate(covariates):
            if covariate.missing.all():
                cuts, pieces = _Cuts(np.zeros(0)), list[Piece]()
            elif covariate.levels is None:
                cuts, pieces = _numeric(number, covariate, steps)
            else:
                cuts, levels = _Cuts(np.zeros(0)), range(len(covariate.levels))
                pieces = [Piece(number, "level", float(level)) for level in levels]
            self.cuts.append(cuts)
            self.pieces += pieces
            if covariate.missing.any():
                self.pieces.append(Piece(number, "missing", 0.0))
        self.owner = np.array([piece.covariate for piece in self.pieces], dtype=np.intp)
        # The runs of pieces that differ only by their knot.
        shapes = [
            (p.covariate, p.shape, p.knot * (p.shape == "level")) for p in self.pieces
        ]
        self.kinds = np.cumsum(
            [a != b for a, b in zip([None, *shapes], shapes, strict=False)]
        )
        self.line = {
            p.covariate: j for j, p in enumerate(self.pieces) if p.shape == "line"
        }
        self.sloped = np.array(
            [p.shape in ("line", "rise", "fall") for p in self.pieces]
        )
        # A line, or an indicator of a covariate that has no line: what a formula would have.
        self.plain = np.array(
            [
                p.shape in ("line", "missing") or p.covariate not in self.line
                for p in self.pieces
            ]
        )

    def bins(self, number: int) -> int:
        levels = self.covariates[number].levels
        return 1 + (len(self.cuts[number].knots) + 1 if levels is None else len(levels))

    def is_tame(self, term: tuple[int, ...]) -> bool:
        """A power of a long-tailed covariate is not: it would extrapolate wildly."""
        sloped = [self.pieces[piece].covariate for piece in term if self.sloped[piece]]
        return not any(sloped.count(c) > 1 and self.cuts[c].long_tailed for c in sloped)

    def neighbours(self, piece: int) -> Iterator[int]:
        """The same shape with its knot moved by one, or the other value of a flag."""
        this_piece = self.pieces[piece]
        for other in (piece - 1, piece + 1):
            found = self.pieces[other % len(self.pieces)]
            if self.plain[piece]:
                is_near = {this_piece.shape, found.shape} == {"above", "below"}
            else:
                is_near = found.shape == this_piece.shape
            if is_near and found.covariate == this_piece.covariate:
                yield other % len(self.pieces)

    @cached_property
    def forms(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Each piece's a and b in each bin, for its covariate free of units."""
        starts = np.cumsum([0, *map(self.bins, range(len(self.covariates)))])
        runs = np.split(
            np.arange(len(self.pieces)), np.flatnonzero(np.diff(self.kinds)) + 1
        )
        first, stop, constants, slopes = np.hstack([self._form(run) for run in runs])
        sizes = (stop - first).astype(np.intp)
        pointers, shape = np.append(0, np.cumsum(sizes)), (len(sizes), starts[-1])
        shifts = starts[self.owner] + first.astype(np.intp) - pointers[:-1]
        places = np.arange(pointers[-1]) + np.repeat(shifts, sizes)
        a, b = (
            sparse.csr_array(
                (np.repeat(values, sizes), places, pointers), shape, copy=True
            )
            for values in (constants, slopes)
        )
        b.eliminate_zeros()
        return a, b

    def _form(self, run: Ints) -> Floats:
        """For pieces of one kind: their first bin, that after their last, and their a and b."""
        piece, knots = self.pieces[run[0]], np.array([self.pieces[j].knot for j in run])
        cuts, last = self.cuts[piece.covariate], self.bins(piece.covariate) - 1
        edge = np.searchsorted(cuts.knots, knots) + 1
        scaled = (knots - cuts.centre) / cuts.spread
        forms: dict[Shape, tuple[Any, ...]] = {
            "line": (0, last, -scaled, 1.0),
            "above": (edge, last, 1.0, 0.0),
            "below": (0, edge, 1.0, 0.0),
            "rise": (edge, last, -scaled, 1.0),
            "fall": (0, edge, scaled, -1.0),
            "level": (knots, knots + 1, 1.0, 0.0),
            "missing": (last, last + 1, 1.0, 0.0),
        }
        return np.array(np.broadcast_arrays(knots, *forms[piece.shape])[1:], float)


class Pieces:
    """A catalogue's pieces on some rows, free of units."""

    def __init__(self, catalogue: Catalogue, rows: Ints) -> None:
        self.catalogue, self.n_rows = catalogue, len(rows)
        self._values = [(c.values[rows], c.missing[rows]) for c in catalogue.covariates]
        self._built: dict[int, Floats] = {}
        start, bins, sloped = 0, [], {}
        for number, (covariate, cuts) in enumerate(
            zip(catalogue.covariates, catalogue.cuts, strict=True)
        ):
            values, missing = self._values[number]
            bins.append(
                start
                + Covariate(covariate.encoding, values, missing, covariate.levels)
                .cut(cuts.knots)
                .astype(np.intp)
            )
            start += catalogue.bins(number)
            if number in catalogue.line:
                sloped[number] = self[catalogue.line[number]]
        x, codes = np.reshape(list(sloped.values()), (-1, len(rows))), np.array(bins)
        self.lines = x
        self._pairs: tuple[Floats, Floats, Floats] | None = None
        self._ones = _by_bin(codes, np.ones(codes.shape), start)
        self._x, self._xx = (_by_bin(codes[list(sloped)], v, start) for v in (x, x * x))
        self._a, self._b = catalogue.forms
        self._squares = self._a * self._a, 2 * self._a * self._b, self._b * self._b

    def __getitem__(self, number: int) -> Floats:
        if number not in self._built:
            if len(self._built) * self.n_rows > 2**24:
                self._built.clear()
            piece = self.catalogue.pieces[number]
            values = piece.values(*self._values[piece.covariate])
            if self.catalogue.sloped[number]:
                values /= self.catalogue.cuts[piece.covariate].spread
            self._built[number] = values
        return self._built[number]

    def products(self, terms: Sequence[tuple[int, ...]]) -> Floats:
        """One row for each term, which is a tuple of pieces."""
        values = np.ones((len(terms), self.n_rows))
        for row, term in zip(values, terms, strict=True):
            for piece in term:
                row *= self[piece]
        return values

    def pairs_of_lines(self, roots: Floats) -> tuple[Floats, Floats]:
        """Each product's sum of squares under the weights roots^2, about 0 and about its mean.

        The last are kept, since a linear fit's weights never change.
        """
        if self._pairs is None or not np.array_equal(self._pairs[0], roots):
            scaled = self.lines * roots
            squares = scaled * self.lines
            whole = squares @ squares.T
            self._pairs = (
                roots,
                whole,
                whole - (scaled @ scaled.T) ** 2 / (roots @ roots),
            )
        return self._pairs[1:]

    def sums(self, u: Floats) -> Floats:
        """sum_i u_k(i) piece_j(i), by j and k."""
        u = np.ascontiguousarray(u.T)
        return self._a @ (self._ones @ u) + self._b @ (self._x @ u)

    def sums_and_squares(self, u: Floats) -> tuple[Floats, Floats]:
        """Those, and the same for each piece's square."""
        u = np.ascontiguousarray(u.T)
        totals = self._ones @ u, self._x @ u, self._xx @ u
        squares = sum(
            form @ total for form, total in zip(self._squares, totals, strict=True)
        )
        return self._a @ totals[0] + self._b @ totals[1], np.asarray(squares)


def _by_bin(codes: Ints, values: Floats, bins: int) -> sparse.csc_array:
    """The matrix that sums `values` times a vector within each bin."""
    width, rows = codes.shape
    parts = values.T.ravel(), codes.T.ravel(), width * np.arange(rows + 1)
    return sparse.csc_array(parts, (bins, rows))
