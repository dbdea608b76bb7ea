"""Names for added terms which, pasted into a formula, give those very columns."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from causalcal.design.covariates import Covariate
from causalcal.design.pieces import Piece, Product
from causalcal.design.terms.algebra import as_named
from causalcal.design.terms.factors import quoted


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
