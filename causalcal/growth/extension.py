"""A design with terms added to it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.design.columns.standardized import Standardized
from causalcal.design.matrix import Design
from causalcal.design.pieces import Product
from causalcal.growth.naming import name_of
from causalcal.growth.term_columns import term_columns
from causalcal.scale.sums import probe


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
    own = sizes[known.n_columns :]
    return np.array(
        [(np.abs(sizes - row) < slack).all(axis=1).argmax() for row in own], np.intp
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
