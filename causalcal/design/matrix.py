"""The design f(X): its columns, their names, and what was dropped."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from causalcal._memory import check_memory
from causalcal._types import Floats, Ints
from causalcal.design.encoder import Encoder, Encoding
from causalcal.design.products import Products, Standardized
from causalcal.design.screening import screen
from causalcal.errors import InputError, listing
from causalcal.intake.columns import check_magnitude
from causalcal.terms.algebra import Term
from causalcal.terms.evaluation import Value
from causalcal.terms.layout import Layout, lay_out


@dataclass(frozen=True)
class Variable:
    """One covariate by itself: numbers, or codes into `levels`."""

    name: str
    values: Floats | Ints
    levels: list[str] | None = None


@dataclass(frozen=True)
class Stored:
    """The part of a design that has a value for each row."""

    columns: Standardized
    index: pd.Index
    variables: list[Variable]


@dataclass(frozen=True, repr=False, eq=False)
class Design:
    """The columns that all of a model's fits share.

    Attributes
    ----------
    names : list of str
        The columns, as Patsy names them, without the intercept.
    dropped : dict
        The name of each column that was left out, and the reason.

    Examples
    --------
    >>> import causalcal as cc
    >>> data = {"y": [1, 3, 2, 5], "a": [0, 1, 0, 1], "b": [2, 2, 2, 2]}
    >>> design = cc.LassoGLM.from_formula("y ~ a + b", data).design
    >>> design.names, design.dropped
    (['a'], {'b': 'constant'})
    """

    names: list[str]
    dropped: dict[str, str]
    mean: Floats
    scale: Floats
    encoder: Encoder
    stored: Stored | None = None

    def __repr__(self) -> str:
        return f"<Design: {len(self.names):,} columns, {len(self.dropped):,} dropped>"

    def to_frame(self) -> pd.DataFrame:
        """The columns on the data's own scale, for the rows used."""
        if self.stored is None:
            raise InputError(
                "A result that was saved, or had its data removed, does not hold the "
                "covariates. Build the model again for its design."
            )
        size = float(len(self.names)) * len(self.stored.index)
        check_memory(size, "The whole design", "Fitting does not need it.")
        values = self.stored.columns.products.build(np.arange(len(self.names)))
        return pd.DataFrame(values.T, self.stored.index, self.names, copy=False)


def _products(
    layout: Layout,
    encodings: Mapping[int, Encoding],
    values: Mapping[int, Value],
    n_rows: int,
) -> Products:
    """Store each factor's columns, and the products of three or more."""
    recipes, coded = layout.recipes, len(layout.row_names)
    higher = np.flatnonzero(recipes[:, :-2].any(axis=1))
    base = np.empty((coded + len(higher), n_rows))
    base[0] = 1
    for block in layout.blocks:
        encodings[block.factor].write(
            block, values[block.factor], base[block.start : block.stop]
        )
    left, right = recipes[:, -2].copy(), recipes[:, -1].copy()
    for row, j in enumerate(higher, start=coded):
        with np.errstate(all="ignore"):
            base[row] = base[recipes[j]].prod(axis=0)
        check_magnitude(base[row], repr(layout.names[j]))
        left[j], right[j] = 0, row
    return Products(base, left, right)


def _variables(
    layout: Layout, names: Mapping[int, str], values: Mapping[int, Value], base: Floats
) -> list[Variable]:
    variables = [
        Variable(
            names[f], v.codes % (len(v.levels) + 1), [*map(str, v.levels), "missing"]
        )
        for f, v in values.items()
        if v.numbers is None
    ]
    rows = (
        r for b in layout.blocks if b.contrast is None for r in range(b.start, b.stop)
    )
    return variables + [Variable(layout.row_names[row], base[row]) for row in rows]


def build_design(
    terms: list[Term],
    encodings: Mapping[int, Encoding],
    values: Mapping[int, Value],
    *,
    weights: Floats,
    index: pd.Index,
    min_nonzero: float,
    dropped: dict[str, str],
    outside: dict[str, Any],
    identifying: list[str],
    positions: list[str] | None,
) -> Design:
    """Code the factors, standardize the columns, and leave out those of no use."""
    factor_names = {f: encoding.factor.name for f, encoding in encodings.items()}
    layout = lay_out(terms, factor_names, values, len(index))
    products = _products(layout, encodings, values, len(index))
    columns = Standardized(products, *products.moments(weights))
    kept, screened = screen(
        columns, layout.names, layout.recipes[:, -2] == 0, min_nonzero
    )
    columns, names = columns.select(kept), [layout.names[j] for j in kept.tolist()]
    if twice := [name for name, n in Counter(["Intercept", *names]).items() if n > 1]:
        raise InputError(
            f"Two columns of the design would be called {listing(twice)}. "
            "Rename the column or the label behind one of them."
        )
    single = {
        factor_names[b.factor]: "constant" for b in layout.blocks if b.start == b.stop
    }
    place = {f: i for i, f in enumerate(encodings)}
    blocks = [replace(block, factor=place[block.factor]) for block in layout.blocks]
    encoder = Encoder(
        list(encodings.values()),
        blocks,
        layout.recipes[kept],
        outside,
        identifying,
        positions,
    )
    stored = Stored(
        columns, index, _variables(layout, factor_names, values, products.base)
    )
    return Design(
        names, dropped | single | screened, columns.mean, columns.scale, encoder, stored
    )
