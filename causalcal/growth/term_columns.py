"""The columns of added terms, stored as those of the formula are."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from causalcal._cluster import submitted
from causalcal._types import Floats
from causalcal.columns.distributed import Distributed
from causalcal.columns.store import ColumnStore
from causalcal.design.covariate_store import CovariateStore, covariates_at, merged
from causalcal.design.pieces import Product, term_values


def _on_block(
    terms: Sequence[Product],
    places: dict[int, tuple[int, int]],
    block: ColumnStore,
    *parts: Any,
) -> ColumnStore:
    found = merged(parts)
    covariates = {number: found[place] for number, place in places.items()}
    return block.like(term_values(term, covariates) for term in terms)


def term_columns(
    store: CovariateStore, like: ColumnStore, terms: Sequence[Product]
) -> ColumnStore:
    def values(term: Product) -> Floats:
        numbers = [piece.covariate for piece in term]
        covariates = store.fetch(numbers, slice(None))
        return term_values(term, dict(zip(numbers, covariates, strict=True)))

    if not isinstance(like, Distributed):
        return like.like(map(values, terms))
    places = {p.covariate: store.places[p.covariate] for term in terms for p in term}
    blocks, build = [], partial(_on_block, terms, places)
    for block, rows in zip(like.blocks, like.rows, strict=True):
        task = partial(covariates_at, places=list(places.values()), rows=rows)
        parts = [submitted(like.client, task, group) for group in store.groups]
        blocks.append(submitted(like.client, build, block, *parts))
    return Distributed(blocks, like.rows, np.arange(len(terms)))
