"""A design on some of its rows, as a subgroup has it."""

from dataclasses import replace

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.design.matrix import Design, Stored
from causalcal.design.powers import find_powers
from causalcal.design.screening import screen


def restrict(design: Design, rows: Ints, weights: Floats) -> Design:
    """The columns are standardized afresh, and those now constant or repeated are dropped."""
    stored, recipes = design.stored, design.encoder.recipes
    assert stored is not None
    columns, main = (
        stored.formula.take(rows).restandardized(weights),
        recipes[:, -2] == 0,
    )
    left, dropped, places = screen(columns, design.names, main, main, 0)
    columns = columns.select(left)
    kept = {term: places[own][places[own] >= 0] for term, own in stored.kept.items()}
    numeric = {
        int(places[j]): (values[rows], missing[rows])
        for j, (values, missing) in stored.numeric.items()
        if design.names[j] not in dropped
    }
    powers = find_powers(
        columns, numeric, weights, np.concatenate([left[:0], *kept.values()])
    )
    covariates = [
        replace(c, values=c.values[rows], missing=c.missing[rows])
        for c in stored.covariates
    ]
    return replace(
        design,
        names=[design.names[j] for j in left.tolist()],
        dropped=design.dropped | dropped,
        mean=columns.mean,
        scale=columns.scale,
        encoder=replace(design.encoder, recipes=recipes[left]),
        stored=Stored(
            formula=columns,
            index=stored.index[rows],
            variables=[replace(v, values=v.values[rows]) for v in stored.variables],
            covariates=[c for c in covariates if not c.missing.all()],
            kept=kept,
            numeric=numeric,
            powers=powers,
            mended=powers.columns(columns, weights),
        ),
    )
