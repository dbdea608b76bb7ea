"""Every piece that a search may use, and the bins of its covariate that it covers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.design.bin_sums import starts_of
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


@dataclass(frozen=True)
class Forms:
    """Each piece is `constant + slope * x` from bin `first` to before `stop`, or else 0.

    x is its covariate free of units, and the bins of all covariates are numbered together.
    """

    first: Ints
    stop: Ints
    constant: Floats
    slope: Floats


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
        shapes = self._shapes = np.array([piece.shape for piece in self.pieces], str)
        # The runs of pieces that differ only by their knot.
        self.kinds = np.cumsum(
            (np.diff(self.owner, prepend=-1) != 0)
            | (shapes != np.roll(shapes, 1))
            | (shapes == "level")
        )
        lines = np.flatnonzero(shapes == "line")
        self.line = dict(zip(self.owner[lines].tolist(), lines.tolist(), strict=True))
        self.sloped = np.isin(shapes, ["line", "rise", "fall"])
        # The sloped pieces of long-tailed covariates, and whose each is.
        self._wild = {
            number: piece.covariate
            for number, piece in enumerate(self.pieces)
            if self.sloped[number] and self.cuts[piece.covariate].long_tailed
        }
        # A line, or an indicator of a covariate that has no line: what a formula would have.
        self.plain = np.isin(shapes, ["line", "missing"])
        self.plain |= ~np.isin(self.owner, self.owner[lines])
        # Where each covariate's bins begin among all, and then their end.
        self.starts = starts_of(covariates, [cuts.knots for cuts in self.cuts])

    def is_tame(self, term: tuple[int, ...]) -> bool:
        """A power of a long-tailed covariate is not: it would extrapolate wildly."""
        wild = [self._wild[piece] for piece in term if piece in self._wild]
        return len(wild) == len(set(wild))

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
    def bins(self) -> np.ndarray:
        """By row and covariate, its bin."""
        bins = np.empty((len(self.covariates[0].values), len(self.cuts)), np.int32)
        for number, covariate in enumerate(self.covariates):
            bins[:, number] = covariate.cut(self.cuts[number].knots)
        bins += self.starts[:-1].astype(np.int32)
        return bins

    @cached_property
    def fullest(self) -> Ints:
        """Each covariate's bin with the most rows."""
        sizes = np.bincount(self.bins.ravel(), minlength=self.starts[-1])
        parts = np.split(sizes, self.starts[1:-1])
        return self.starts[:-1] + np.array([part.argmax() for part in parts], np.intp)

    @cached_property
    def forms(self) -> Forms:
        shapes, knots = self._shapes, np.array([piece.knot for piece in self.pieces])
        ends = np.searchsorted(self.owner, np.arange(1, len(self.cuts)))
        by_covariate = list(zip(self.cuts, np.split(knots, ends), strict=True))
        edge = 1 + np.concatenate([c.knots.searchsorted(k) for c, k in by_covariate])
        scaled = np.concatenate([(k - c.centre) / c.spread for c, k in by_covariate])
        # The last bin has the missing values.
        last = np.diff(self.starts)[self.owner] - 1
        forms = {
            "line": (0, last, -scaled, 1.0),
            "above": (edge, last, 1.0, 0.0),
            "below": (0, edge, 1.0, 0.0),
            "rise": (edge, last, -scaled, 1.0),
            "fall": (0, edge, scaled, -1.0),
            "level": (knots, knots + 1, 1.0, 0.0),
            "missing": (last, last + 1, 1.0, 0.0),
        }
        has_shape = [shapes == shape for shape in forms]
        first, stop, constant, slope = (
            np.select(has_shape, by_shape)
            for by_shape in zip(*forms.values(), strict=True)
        )
        start = self.starts[self.owner]
        return Forms(
            start + first.astype(np.intp), start + stop.astype(np.intp), constant, slope
        )
