"""The columns of added terms, stored as those of the formula are."""

from collections.abc import Mapping, Sequence

from causalcal._types import Floats
from causalcal.design.columns.in_blocks import ColumnsInBlocks
from causalcal.design.columns.store import ColumnStore
from causalcal.design.covariate_group import Coded, covariates_in
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.pieces import Product, term_values
from causalcal.scale.blocks import mapped


def _on_block(
    like: ColumnStore,
    coded: Mapping[int, Coded],
    terms: Sequence[Product],
    places: Mapping[int, tuple[int, int]],
) -> ColumnStore:
    stored = dict(zip(places, covariates_in(coded, places.values()), strict=True))

    def column(term: Product) -> Floats:
        # Sparse covariates are spread out for one term at a time, to spare memory.
        own = {p.covariate: stored[p.covariate].at(slice(None)) for p in term}
        return term_values(term, own)

    return like.like(map(column, terms))


def term_columns(
    store: CovariateStore, like: ColumnStore, terms: Sequence[Product]
) -> ColumnStore:
    places = {p.covariate: store.places[p.covariate] for term in terms for p in term}
    if not isinstance(like, ColumnsInBlocks):
        return _on_block(like, store.coded, terms, places)
    stores = mapped(_on_block, like.stores, store.coded, terms, places)
    return ColumnsInBlocks.of(stores, len(terms))
