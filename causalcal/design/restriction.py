"""A design on some of its rows, as a subgroup has it."""

from dataclasses import replace

from causalcal._types import Floats, Ints
from causalcal.columns.screening import screen
from causalcal.columns.standardized import Standardized
from causalcal.design.matrix import Design, Stored
from causalcal.scale import index_at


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
