"""The design f(X): its columns, their names, and what was dropped."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from causalcal._memory import check_memory
from causalcal._types import Bools, Floats, Ints
from causalcal.design.covariates import Covariate, list_covariates
from causalcal.design.encoder import Encoder
from causalcal.design.encoding import Encoding
from causalcal.design.joined import Joined
from causalcal.design.powers import Powers, find_powers
from causalcal.design.products import Products, Standardized
from causalcal.design.screening import screen
from causalcal.errors import InputError, listing
from causalcal.intake.columns import Column, check_magnitude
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

    formula: Standardized
    index: pd.Index
    variables: list[Variable]
    covariates: list[Covariate]
    # The columns of each kept term.
    kept: dict[str, Ints]
    # By column, each numeric main effect's values, and where those were missing.
    numeric: dict[int, tuple[Floats, Bools]]
    powers: Powers
    # What stands in for the columns of `powers.mixtures`.
    mended: Standardized
    added: Standardized | None = None

    @property
    def columns(self) -> Standardized | Joined:
        """The formula's and the added ones."""
        return (
            Joined.end_to_end(self.formula, self.added) if self.added else self.formula
        )

    @property
    def for_solvers(self) -> Standardized | Joined:
        if not self.powers.mixtures:
            return self.columns
        places = np.arange(count := self.columns.n_columns)
        places[list(self.powers.mixtures)] = count + np.arange(self.mended.n_columns)
        return Joined(self.columns, self.mended, places)


@dataclass(frozen=True, repr=False, eq=False)
class Design:
    """The columns that all of a model's fits share.

    Attributes
    ----------
    names : list of str
        The columns, as Patsy names them, without the intercept.
    dropped : dict
        The name of each column that was left out, and the reason.
    kept : list of str
        The terms that `keep` named.
    added : list of str
        The columns that `fit_adaptive` grew, which are the last of `names`. Pasted into a
        formula, a name gives its column.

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
    kept: list[str]
    added: list[str]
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
        parts = [part for part in (self.stored.formula, self.stored.added) if part]
        built = [part.products.build(np.arange(part.n_columns)) for part in parts]
        values = np.vstack(built) if len(built) > 1 else built[0]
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
    kept_terms: list[Term],
    raw: Callable[[str], Column],
    weights: Floats,
    index: pd.Index,
    min_nonzero: float,
    dropped: dict[str, str],
    outside: dict[str, Any],
    identifying: list[str],
    positions: list[str] | None,
) -> Design:
    """Code the factors, standardize the columns, and leave out those of no use.

    `raw` gives a column of the data on the rows used.
    """
    factor_names = {f: encoding.factor.name for f, encoding in encodings.items()}
    layout = lay_out(terms, factor_names, values, len(index))
    products = _products(layout, encodings, values, len(index))
    columns = Standardized(products, *products.moments(weights))
    main, held = layout.recipes[:, -2] == 0, set(kept_terms)
    exempt = np.array([term in held for term in layout.terms], dtype=bool)
    kept, screened, places = screen(columns, layout.names, main, exempt, min_nonzero)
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
    by_term: dict[Term, list[int]] = {term: [] for term in kept_terms}
    for j in np.flatnonzero(exempt & (places >= 0)).tolist():
        by_term[layout.terms[j]].append(places[j])
    unpenalized = {
        ":".join(factor_names[f] for f in term): np.array(found, dtype=np.intp)
        for term, found in by_term.items()
    }
    # The base row of each factor that is one column of numbers.
    rows = {
        b.factor: b.start
        for b in layout.blocks
        if (numbers := values[b.factor].numbers) is not None and len(numbers) == 1
    }
    main_effects = dict(
        zip(
            layout.recipes[kept, -1][main[kept]].tolist(),
            np.flatnonzero(main[kept]).tolist(),
            strict=True,
        )
    )
    numeric = {
        main_effects[row]: (products.base[row], values[f].missing)
        for f, row in rows.items()
        if row in main_effects
    }
    powers = find_powers(columns, numeric, weights, places[exempt])
    stored = Stored(
        formula=columns,
        index=index,
        variables=_variables(layout, factor_names, values, products.base),
        covariates=list_covariates(
            encodings,
            values,
            {f: products.base[r] for f, r in rows.items()},
            raw,
            weights,
        ),
        kept=unpenalized,
        numeric=numeric,
        powers=powers,
        mended=powers.columns(columns, weights),
    )
    left_out = dropped | single | screened
    return Design(
        names,
        left_out,
        columns.mean,
        columns.scale,
        encoder,
        list(unpenalized),
        [],
        stored,
    )
