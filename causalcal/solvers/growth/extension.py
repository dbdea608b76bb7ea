"""A design with terms added to it, stored as those of the formula are.

Pasted into a formula, a term's name gives that very column.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.design.columns.in_blocks import ColumnsInBlocks
from causalcal.design.columns.standardized import Standardized
from causalcal.design.columns.store import ColumnStore
from causalcal.design.covariate_group import Coded, covariates_in
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Covariate
from causalcal.design.matrix import Design
from causalcal.design.pieces import Piece, Product, term_values
from causalcal.design.terms.algebra import as_named
from causalcal.design.terms.factors import quoted
from causalcal.scale import probe
from causalcal.scale.blocks import mapped


def name_of(term: Product, covariates: Sequence[Covariate]) -> str:
    parts = []
    for piece, times in Counter(term).items():
        code = _code(piece, covariates[piece.covariate])
        if times > 1:
            code = f"I({code.removeprefix('I') if code.startswith('I(') else code} ** {times})"
        parts.append(as_named(code))
    return ":".join(parts)


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def _code(piece: Piece, covariate: Covariate) -> str:
    x, knot = covariate.code, _number(piece.knot)
    read = [quoted(name) for name in covariate.encoding.factor.columns]
    gaps = covariate.missing.any()
    filled = f"{x}.fillna({knot})" if gaps else x
    match piece.shape:
        case "missing":
            either = " | ".join(f"{name}.isna()" for name in read)
            return f"I(1 * {either})" if len(read) == 1 else f"I(1 * ({either}))"
        case "line":
            sign = "-" if piece.knot > 0 else "+"
            shifted = f"I({filled} {sign} {_number(abs(piece.knot))})"
            return shifted if piece.knot else filled
        case "rise":
            return f"hinge({filled}, {knot})"
        case "fall":
            return f"hinge({knot}, {filled})"
        case "level":
            test = _is_level(x, (covariate.levels or [])[int(piece.knot)])
        case _:
            test = f"{x} {'>' if piece.shape == 'above' else '<='} {knot}"
    if gaps:
        test = " & ".join([*(f"{name}.notna()" for name in read), f"({test})"])
    return f"I(1 * ({test}))"


def _is_level(x: str, level: object) -> str:
    level = level.item() if isinstance(level, np.number | np.bool_) else level
    if isinstance(level, str | int) or (
        isinstance(level, float) and math.isfinite(level)
    ):
        return f"{x} == {level!r}"
    return f"{x}.astype(object).map(str) == {str(level)!r}"


def _on_block(
    like: ColumnStore,
    coded: Mapping[int, Coded],
    terms: Sequence[Product],
    places: Mapping[int, tuple[int, int]],
) -> ColumnStore:
    stored = dict(zip(places, covariates_in(coded, places.values()), strict=True))

    def column(term: Product) -> Floats:
        # Sparse covariates are spread out for one term at a time, to spare memory.
        values_of = {p.covariate: stored[p.covariate].at(slice(None)) for p in term}
        return term_values(term, values_of)

    return like.like(map(column, terms))


def term_columns(
    store: CovariateStore, like: ColumnStore, terms: Sequence[Product]
) -> ColumnStore:
    places = {p.covariate: store.places[p.covariate] for term in terms for p in term}
    if not isinstance(like, ColumnsInBlocks):
        return _on_block(like, store.coded, terms, places)
    stores = mapped(_on_block, like.stores, store.coded, terms, places)
    return ColumnsInBlocks.of(stores, len(terms))


def extend(
    design: Design, terms: Sequence[Product], weights: Floats
) -> tuple[Design, Ints]:
    """The new design, and each term's column in it, or -1 for one that is constant.

    A term is not added if a column is the same already, but for its units and origin.
    """
    stored = design.stored
    assert stored is not None
    if not terms:
        return design, np.zeros(0, np.intp)
    covariates, known = stored.covariates.metadata, len(design.names)
    candidates = Standardized.under(
        term_columns(stored.covariates, stored.formula_columns.raw, terms), weights
    )
    varying = np.flatnonzero(candidates.scale > 0)
    twins = _first_twins(stored.formula_columns, candidates.select(varying))
    new = twins == known + np.arange(len(twins))
    places = np.full(len(terms), -1)
    places[varying] = np.append(np.arange(known), known + np.cumsum(new) - 1)[twins]
    added = candidates.select(varying[new])
    chosen = [terms[j] for j in varying[new]]
    names = [name_of(term, covariates) for term in chosen]
    extended = replace(
        design,
        names=design.names + names,
        added=names,
        mean=np.append(design.mean, added.mean),
        scale=np.append(design.scale, added.scale),
        encoder=design.encoder.with_terms(chosen, [c.encoding for c in covariates]),
        stored=replace(stored, added=added),
    )
    return extended, places


def _first_twins(known: Standardized, new: Standardized) -> Ints:
    """For each new column, the first of all that equals it or its negative.

    Such columns have the same inner products with random vectors, and others do not.
    """
    probes = (probe(known.blocks, known.n_rows, seed) for seed in range(3))
    marks = np.array([np.append(known.gradient(p), new.gradient(p)) for p in probes]).T
    sizes, slack = np.abs(marks), 1e-8 * np.sqrt(known.n_rows)
    new_sizes = sizes[known.n_columns :]
    return np.array(
        [(np.abs(sizes - row) < slack).all(axis=1).argmax() for row in new_sizes],
        np.intp,
    )


def with_all_added(design: Design, parts: Sequence[Design], weights: Floats) -> Design:
    """The design with every term that was added on some of its rows."""
    assert design.stored is not None
    numbers = {c.name: k for k, c in enumerate(design.stored.covariates.metadata)}
    terms = (
        tuple(
            replace(p, covariate=numbers[e.encodings[p.covariate].factor.name])
            for p in term
        )
        for e in (part.encoder for part in parts)
        for term in e.added
    )
    return extend(design, list(dict.fromkeys(terms)), weights)[0]
