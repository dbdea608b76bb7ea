"""The levels that have no column of their own, such as a factor's reference level.

A level's share is linear in its factor's main-effect columns, so their means give its balance.
Nothing here needs the rows.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from causalcal._types import Bools, Floats, Ints
from causalcal.design.encoding import Encoding
from causalcal.design.matrix import Design
from causalcal.design.terms.layout import Block

# A smaller share is the rounding error of a level that no row has.
_LEAST_SHARE = 1e-10
# What follows a factor's name in that of a main-effect column.
_SUFFIX = re.compile(r"\[((?!\]:).)*\]|\.Linear|\.Quadratic|\.Cubic|\^\d+")
_DUPLICATE = "duplicate of "


@dataclass(frozen=True)
class Levels:
    """The names, means and standard deviations of some levels' indicators."""

    names: list[str]
    mean: Floats
    scale: Floats
    # Whether the factor has just two values, so that a column has the same imbalance.
    repeats: Bools
    slopes: sparse.csr_array

    def standardized(self, means: Floats) -> Floats:
        """Their standardized means, from those of the design's columns."""
        return self.slopes @ means

    def without_repeats(self) -> "Levels":
        distinct = np.flatnonzero(~self.repeats)
        names = [self.names[k] for k in distinct]
        return Levels(
            names,
            self.mean[distinct],
            self.scale[distinct],
            self.repeats[distinct],
            self.slopes[distinct],
        )


@dataclass(frozen=True)
class _Share:
    """A level's share, and its slopes in the means of some of the design's columns."""

    level: int
    value: float
    columns: Ints
    slopes: Floats


def levels_without_columns(design: Design) -> Levels:
    """Each level that some row has and no column indicates, under a name like `g[east]`.

    A 0/1 number with a marker for its gaps counts as a factor. A level is left out if the main
    effects do not settle its share, as when its factor is only in interactions.
    """
    names = []
    means = []
    repeats = []
    taken = set(design.names)
    columns, slopes, ends = [np.zeros(0, np.intp)], [np.zeros(0)], [0]
    lookup = _Lookup(design)
    for factor in lookup.factors():
        shares = factor.shares(design, lookup.sources(factor))
        shown = {k for k, row in factor.indicators.items() if row in lookup.main}
        for share in (share for share in shares if share.level not in shown):
            name = f"{factor.name}[{factor.keys[share.level]}]"
            while name in taken:
                name += "'"
            taken.add(name)
            names.append(name)
            means.append(share.value)
            repeats.append(len(shares) == 2)
            spread = np.sqrt(share.value * (1 - share.value))
            columns.append(share.columns)
            slopes.append(share.slopes * design.scale[share.columns] / spread)
            ends.append(ends[-1] + len(share.columns))
    mean = np.array(means, dtype=float)
    entries = np.concatenate(slopes), np.concatenate(columns), ends
    return Levels(
        names,
        mean,
        np.sqrt(mean * (1 - mean)),
        np.array(repeats, dtype=bool),
        sparse.csr_array(entries, (len(names), len(design.names))),
    )


@dataclass(frozen=True)
class _Factor:
    """A factor and one coding of it. Being missing is its last level."""

    encoding: Encoding
    block: Block

    @property
    def name(self) -> str:
        return self.encoding.factor.name

    @property
    def rows(self) -> range:
        return range(self.block.start, self.block.stop)

    @cached_property
    def keys(self) -> list[str | None]:
        keys = self.encoding.levels or ["0", "1"]
        return keys if self.encoding.fill is None else [*keys, "missing"]

    @cached_property
    def coding(self) -> Floats:
        """Each level's values in the columns. It is not for very many levels."""
        contrast, fill = self.block.contrast, self.encoding.fill
        coding = np.zeros((len(self.keys), len(self.rows)))
        if contrast is None:
            assert fill is not None
            coding[:, 0] = 0, 1, fill[0]
        else:
            coding[: len(contrast), : contrast.shape[1]] = contrast
        if fill is not None:
            coding[-1, -1] = 1
        return coding

    @cached_property
    def indicators(self) -> dict[int, int]:
        """By level, the row of the base that is its indicator."""
        contrast, rows = self.block.contrast, self.rows
        if contrast is not None and contrast.ndim == 1:
            places = contrast.tolist()
            if self.encoding.fill is not None:
                places.append(len(rows) - 1)
            return {k: rows[int(j)] for k, j in enumerate(places) if j >= 0}
        single = (np.count_nonzero(self.coding, axis=0) == 1) & (self.coding == 1)
        return {int(k): rows[j] for k, j in np.argwhere(single)}

    def shares(self, design: Design, sources: dict[int, int]) -> list[_Share]:
        """Those of the levels that some row has, given the column for each row that varies."""
        if not sources:
            return []
        if len(self.indicators) == len(self.rows) == len(self.keys) - 1:
            shares = self._by_subtraction(design, sources)
        else:
            shares = self._by_solving(design, sources)
        return [s for s in shares if _LEAST_SHARE < s.value < 1 - _LEAST_SHARE]

    def _by_subtraction(
        self, design: Design, sources: dict[int, int]
    ) -> Iterator[_Share]:
        for level in range(len(self.keys)):
            if level not in self.indicators:
                places = np.array(list(sources.values()))
                yield _Share(
                    level, 1 - design.mean[places].sum(), places, -np.ones(len(places))
                )
            elif (j := sources.get(self.indicators[level])) is not None:
                yield _Share(level, design.mean[j], np.array([j]), np.ones(1))

    def _by_solving(self, design: Design, sources: dict[int, int]) -> Iterator[_Share]:
        """The levels present agree in each constant column, and give the others' variances."""
        # Poly's values at two levels may differ by rounding alone.
        sources = {row: j for row, j in sources.items() if design.scale[j] > 1e-12}
        varies = np.array([row in sources for row in self.rows])
        places = np.array(
            [sources[row] for row in self.rows if row in sources], np.intp
        )
        alike: dict[tuple[float, ...], list[int]] = {}
        for level, constants in enumerate(self.coding[:, ~varies].round(12).tolist()):
            if self.keys[level] is not None:
                alike.setdefault(tuple(constants), []).append(level)
        for levels in alike.values():
            values = (self.coding[levels][:, varies] - design.mean[places]).T
            first = np.vstack([np.ones(len(levels)), values])
            both = np.vstack([first, values**2])
            moments = np.r_[1, np.zeros(len(places)), design.scale[places] ** 2]
            shares = np.linalg.lstsq(both, moments, rcond=None)[0]
            units = np.r_[1, design.scale[places], design.scale[places] ** 2]
            if np.all(np.abs(both @ shares - moments) < 1e-8 * units):
                inverse = np.linalg.pinv(first, 1e-12)
                for k in np.flatnonzero((inverse @ first).diagonal() > 1 - 1e-8):
                    yield _Share(levels[k], inverse[k, 0], places, inverse[k, 1:])
                return


class _Lookup:
    """Where each factor's main-effect columns are in a design, or what became of them."""

    def __init__(self, design: Design) -> None:
        self._design, recipes = design, design.encoder.recipes
        single = np.flatnonzero(recipes[:, -2] == 0)
        # By row of the base, its column.
        self.main = dict(
            zip(recipes[single, -1].tolist(), single.tolist(), strict=True)
        )
        self._columns = {design.names[j]: j for j in self.main.values()}
        self._dropped = sorted((name, k) for k, name in enumerate(design.dropped))

    def factors(self) -> Iterator[_Factor]:
        """Each under the coding that a main effect would have, which is its narrowest."""
        encoder, codings = self._design.encoder, dict[int, list[Block]]()
        for block in encoder.blocks:
            codings.setdefault(block.factor, []).append(block)
        for number, blocks in codings.items():
            encoding, fill = encoder.encodings[number], encoder.encodings[number].fill
            may_be_binary = fill is not None and len(fill) == 1 and 0 < fill[0] < 1
            if encoding.levels is not None or may_be_binary:
                block = min(
                    blocks, key=lambda b: (b.stop - b.start, b.start not in self.main)
                )
                yield _Factor(encoding, block)

    def sources(self, factor: _Factor) -> dict[int, int]:
        """For each of its rows that varies, the column that is that row or a duplicate."""
        found = {row: self.main[row] for row in factor.rows if row in self.main}
        for row, name in self._names_of_dropped(factor).items():
            while (reason := self._design.dropped.get(name, "")).startswith(_DUPLICATE):
                name = reason.removeprefix(_DUPLICATE)
            if name in self._columns:
                found[row] = self._columns[name]
        return found

    def _names_of_dropped(self, factor: _Factor) -> dict[int, str]:
        """An indicator is known by its level, and any other row by its order."""
        stem, dropped = factor.name, self._design.dropped
        rows = [row for row in factor.rows if row not in self.main]
        if not rows:
            return {}
        spellings = [(factor.rows[0], stem)] if factor.block.contrast is None else []
        for level, row in factor.indicators.items():
            key = factor.keys[level]
            if factor.encoding.fill is not None and row == factor.rows[-1]:
                spellings.append((row, f"{stem}[missing]"))
            else:
                spellings += [(row, f"{stem}[T.{key}]"), (row, f"{stem}[T.{key}.0]")]
        found = {row: name for row, name in spellings[::-1] if name in dropped}
        start, stop = (bisect_left(self._dropped, (stem + end,)) for end in ("", "_"))
        known = set(found.values())
        others = [
            name
            for name, _ in sorted(self._dropped[start:stop], key=lambda pair: pair[1])
            if _SUFFIX.fullmatch(name, len(stem)) and name not in known
        ]
        rest = [row for row in rows if row not in found]
        return found | dict(zip(rest, others, strict=False))
