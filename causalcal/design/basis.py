"""The columns that an effect is projected on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.data.table import Table
from causalcal.design.covariate_group import Coded
from causalcal.design.dataset import Dataset
from causalcal.design.encoder import Encoder
from causalcal.design.terms.factors import Outside
from causalcal.design.terms.layout import Block, lay_out
from causalcal.scale import stored_of


def coded_factors(data: Dataset) -> list[Coded]:
    """In the order of the encodings."""
    store = data.stored.covariates
    return [store.groups[0].coded[number] for number in store.outlines]


@dataclass(frozen=True)
class Basis:
    """As a `Layout`, with the intercept first. `Block.factor` is a place in the encodings."""

    names: list[str]
    blocks: list[Block]
    recipes: Ints

    @classmethod
    def of(cls, data: Dataset) -> "Basis":
        """It is coded as a formula of its own, whatever else the design has."""
        outlines, terms = data.stored.covariates.outlines, data.specification.along
        used = {number: outlines[number] for term in terms for number in term}
        layout = lay_out(
            terms,
            {number: outline.encoding.factor.name for number, outline in used.items()},
            {number: outline.value for number, outline in used.items()},
            0,
        )
        order = list(outlines)
        blocks = [replace(b, factor=order.index(b.factor)) for b in layout.blocks]
        recipes = np.pad(layout.recipes, ((1, 0), (0, 0)))
        return cls(["Intercept", *layout.names], blocks, recipes)

    def columns(self, base: Floats) -> Floats:
        """A line for each, from the coded factors."""
        return np.array([base[recipe].prod(axis=0) for recipe in self.recipes])

    def marks_gaps(self, encoder: Encoder) -> Bools:
        """For each column, whether it is 0 wherever no covariate is missing."""
        markers = [
            block.stop - 1
            for block in self.blocks
            if encoder.encodings[block.factor].fill is not None
        ]
        return np.isin(self.recipes, markers).sum(axis=1) > 0

    def stored_columns(self, data: Dataset) -> Floats:
        """A line for each, on the rows as they are stored."""
        size = len(stored_of(data.sampling.weights))
        return self.columns(self.base_in(coded_factors(data), size))

    def base_in(self, coded: Sequence[Coded], size: int) -> Floats:
        """The coded factors, on those rows."""
        base = [np.ones(size)]
        for block in self.blocks:
            factor = coded[block.factor]
            for place in range(block.stop - block.start):
                line = factor.encoding.row(block, factor.value, place)
                base.append(factor.support.spread(line) if factor.support else line)
        return np.array(base)

    def base_for(
        self,
        encoder: Encoder,
        table: Table,
        outside: Mapping[str, Any],
        only: Sequence[Block] | None = None,
    ) -> Floats:
        """The same for new rows. With `only` some of the blocks, the others are 1."""
        base = np.ones((self.blocks[-1].stop if self.blocks else 1, len(table.index)))
        for block in self.blocks if only is None else only:
            encoding = encoder.encodings[block.factor]
            value = encoding.evaluate(table, Outside(outside))
            encoding.write(block, value, base[block.start : block.stop])
        return base
