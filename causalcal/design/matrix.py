"""The design f(X): its columns, their names, and what was dropped, on all rows or on some."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Floats, Ints
from causalcal.design.assembly import assemble, is_sparse
from causalcal.design.columns.standardized import Standardized, screen
from causalcal.design.columns.store import ColumnStore
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.encoder import Encoder
from causalcal.design.powers import Powers, find_powers
from causalcal.design.terms.algebra import Term
from causalcal.design.terms.layout import Layout, lay_out
from causalcal.errors import InputError, listing
from causalcal.scale import check_memory, index_at, whole_index


@dataclass(frozen=True)
class TermColumns:
    """A term's factors by number, and its columns in the design."""

    factors: frozenset[int]
    columns: Ints


@dataclass(frozen=True)
class Stored:
    """The part of a design that has a value for each row."""

    # Those of the formula, before any are grown.
    formula_columns: Standardized
    index: pd.Index
    covariates: CovariateStore
    # The kept terms, by name.
    kept: dict[str, TermColumns]
    # By column, the factor of each main effect that is one column of many numbers.
    numeric: dict[int, int]
    powers: Powers
    # What stands in for the columns of `powers.mixtures`.
    mended: Standardized | None
    added: Standardized | None = None
    # The bends of a score. Only a joint outcome model uses them.
    bends: Standardized | None = None

    @classmethod
    def of(
        cls,
        formula: Standardized,
        index: pd.Index,
        store: CovariateStore,
        kept: dict[str, TermColumns],
        numeric: dict[int, int],
        weights: Floats,
    ) -> "Stored":
        held = np.concatenate(
            [np.zeros(0, np.intp), *(t.columns for t in kept.values())]
        )
        powers = find_powers(formula, numeric, store, weights, held)
        return cls(
            formula, index, store, kept, numeric, powers, powers.columns(formula)
        )

    @cached_property
    def columns(self) -> Standardized:
        """The formula's and the added ones."""
        of_formula = self.formula_columns
        return of_formula.beside(self.added) if self.added else of_formula

    @cached_property
    def for_solvers(self) -> Standardized:
        if self.mended is None:
            return self.columns
        places = np.arange(count := self.columns.n_columns)
        places[list(self.powers.mixtures)] = count + np.arange(self.mended.n_columns)
        return self.columns.beside(self.mended).select(places)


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
        The columns that `fit_adaptive` grew. Pasted into a formula, a name gives its column.
        In `names` they follow the formula's. After them come the bends of the propensity
        score, which only the outcome fits use.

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
        """The columns on the data's own scale, for the rows used.

        Returns
        -------
        pandas.DataFrame
            With a column for each of `names`.
        """
        if self.stored is None:
            raise InputError(
                "A result that was saved, or had its data removed, does not hold the "
                "covariates. Build the model again for its design."
            )
        size = float(len(self.names)) * len(self.stored.index)
        check_memory(size, "The whole design", "Fitting does not need it.")
        columns, bends = self.stored.columns, self.stored.bends
        columns = columns.beside(bends) if bends else columns
        values = np.asarray(columns.raw.build(np.arange(len(self.names))))
        return pd.DataFrame(
            values.T, whole_index(self.stored.index), self.names, copy=False
        )


def count_without_bends(design: Design) -> int:
    """The bends of the score are the last of the design's columns."""
    return len(design.names) - len(design.encoder.bends)


def without_bends(design: Design) -> Design:
    """The columns that are made of the covariates themselves."""
    if not design.encoder.bends:
        return design
    count = count_without_bends(design)
    return replace(
        design,
        names=design.names[:count],
        mean=design.mean[:count],
        scale=design.scale[:count],
        encoder=replace(design.encoder, logits=[], bends=[]),
        stored=design.stored and replace(design.stored, bends=None),
    )


def assembled(
    terms: list[Term], store: CovariateStore, n_rows: int, cluster: Ints | None
) -> tuple[Layout, ColumnStore, CovariateStore]:
    """Code the factors. `n_rows` are those that are stored."""
    names = {f: outline.encoding.factor.name for f, outline in store.outlines.items()}
    values = {f: outline.value for f, outline in store.outlines.items()}
    dense = not (store.remote or is_sparse(store))
    layout = lay_out(terms, names, values, n_rows * dense)
    return layout, *assemble(store, layout, n_rows, cluster)


def build_design(
    layout: Layout,
    raw: ColumnStore,
    store: CovariateStore,
    *,
    kept_terms: list[Term],
    weights: Floats,
    index: pd.Index,
    min_nonzero: float,
    dropped: dict[str, str],
    outside: dict[str, Any],
    identifying: list[str],
    positions: list[str] | None,
) -> Design:
    """Standardize the columns, and leave out those of no use."""
    encodings = {f: outline.encoding for f, outline in store.outlines.items()}
    factor_names = {f: encoding.factor.name for f, encoding in encodings.items()}
    columns = Standardized.under(raw, weights)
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
        ":".join(factor_names[f] for f in term): TermColumns(
            frozenset(term), np.array(found, dtype=np.intp)
        )
        for term, found in by_term.items()
    }
    factors = {
        b.start: b.factor for b in layout.blocks if store.outlines[b.factor].continuous
    }
    numeric = {
        j: factors[row]
        for j, row in enumerate(layout.recipes[kept, -1].tolist())
        if main[kept[j]] and row in factors
    }
    stored = Stored.of(columns, index, store, unpenalized, numeric, weights)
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


def restrict(design: Design, rows: Ints, weights: Floats) -> Design:
    """The columns are standardized afresh, and those now constant or repeated are dropped."""
    stored, recipes = design.stored, design.encoder.recipes
    assert stored is not None
    columns = Standardized.under(stored.formula_columns.raw.take(rows), weights)
    main = recipes[:, -2] == 0
    left, dropped, places = screen(columns, design.names, main, main, 0)
    columns = columns.select(left)
    kept = {
        name: replace(term, columns=places[term.columns][places[term.columns] >= 0])
        for name, term in stored.kept.items()
    }
    numeric = {
        int(places[j]): f
        for j, f in stored.numeric.items()
        if design.names[j] not in dropped
    }
    return replace(
        design,
        names=[design.names[j] for j in left.tolist()],
        dropped=design.dropped | dropped,
        mean=columns.mean,
        scale=columns.scale,
        encoder=replace(design.encoder, recipes=recipes[left]),
        stored=Stored.of(
            columns,
            index_at(stored.index, rows),
            stored.covariates.take(rows),
            kept,
            numeric,
            weights,
        ),
    )
