"""The columns of added terms, stored as those of the formula are."""

from collections.abc import Mapping, Sequence

from causalcal.blocks.held import mapped
from causalcal.columns.in_blocks import ColumnsInBlocks
from causalcal.columns.store import ColumnStore
from causalcal.design.covariate_group import Coded
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Covariate
from causalcal.design.pieces import Product, term_values


def _on_block(
    like: ColumnStore,
    coded: Mapping[int, Coded],
    terms: Sequence[Product],
    places: Mapping[int, tuple[int, int]],
) -> ColumnStore:
    def covariate(number: int) -> Covariate:
        factor, place = places[number]
        return coded[factor].covariates[place].at(slice(None))

    return like.like(
        term_values(term, {p.covariate: covariate(p.covariate) for p in term})
        for term in terms
    )


def term_columns(
    store: CovariateStore, like: ColumnStore, terms: Sequence[Product]
) -> ColumnStore:
    places = {p.covariate: store.places[p.covariate] for term in terms for p in term}
    if not isinstance(like, ColumnsInBlocks):
        return _on_block(like, store.coded, terms, places)
    stores = mapped(_on_block, like.stores, store.coded, terms, places)
    return ColumnsInBlocks.of(stores, len(terms))
