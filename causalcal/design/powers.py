"""Raw powers, such as year and year**2, in a form that a lasso can use.

Standardized, such columns are nearly equal. The bend between them needs huge coefficients
of opposite signs, which any penalty forbids. So the solver gets the higher power less its
regression on the lower ones, and the coefficients are put back afterwards.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from causalcal._types import Bools, Floats, Ints
from causalcal.design.columns.standardized import Standardized
from causalcal.design.covariate_group import CovariateGroup
from causalcal.design.covariate_store import CovariateStore, merged
from causalcal.scale import counts_of, on_whole
from causalcal.scale.blocks import by_block

# A power is mended if the lower ones leave less than the first of its standard deviation.
# Below the second, what they leave is too near to rounding.
_NEARLY_COLLINEAR, _TOO_COLLINEAR = 0.05, 1e-7
_COLLINEAR = 1e-10
_SMOOTH, _DEGREE, _GLANCE = 1e-2, 6, 1000

# A solver's column, as these multiples of these standardized columns.
Mixture = tuple[Ints, Floats]


@dataclass(frozen=True)
class Powers:
    """The columns to put in place of some, and the chains in which one cannot be mended."""

    mixtures: dict[int, Mixture] = field(default_factory=dict)
    beyond_repair: list[list[int]] = field(default_factory=list)

    def columns(self, formula: Standardized) -> Standardized | None:
        """The mixtures. They are standardized as they are, so their multiples stay exact."""
        parts = [
            c @ formula.columns(used, slice(None))[1:]
            for used, c in self.mixtures.values()
        ]
        moments = np.zeros(len(parts)), np.ones(len(parts))
        return Standardized(formula.raw.like(parts), *moments) if parts else None


def _orderings(group: CovariateGroup, factors: set[int]) -> dict[int, bytes]:
    """The same for factors that sort the first rows alike, or in reverse."""
    found = {}
    for factor in factors & group.coded.keys():
        value = group.coded[factor].value.at(slice(_GLANCE))
        ranks = np.unique(
            np.asarray(value.numbers)[0, ~value.missing], return_inverse=True
        )[1]
        either = min(ranks.tobytes(), (ranks.max(initial=0) - ranks).tobytes())
        found[factor] = hashlib.sha256(either).digest()
    return found


def _is_curve(base: Floats, other: Floats) -> bool:
    """Whether one column is a smooth function of another, and not only in other units."""
    x, y = ((v - v.mean()) / v.std() for v in (base, other))
    straight = (y - x * (x @ y) / len(x)).std()
    basis = np.polynomial.chebyshev.chebvander(
        2 * (x - x.min()) / np.ptp(x) - 1, _DEGREE
    )
    curved = (y - basis @ np.linalg.lstsq(basis, y, rcond=None)[0]).std()
    return bool(straight > _COLLINEAR and curved < _SMOOTH * straight)


def _chains(
    factors: Mapping[int, int], store: CovariateStore
) -> Iterator[tuple[list[int], int]]:
    """Columns that are curves of the first of them, and its number of distinct values."""
    alike = defaultdict(list)
    orderings = merged(store.call(_orderings, set(factors.values())))
    for j, factor in factors.items():
        alike[orderings[factor]].append(j)
    for members in (members for members in alike.values() if len(members) > 1):
        numeric = store.numbers([factors[j] for j in members])
        yield from on_whole(_curves, dict(zip(members, numeric, strict=True)))


def _curves(numeric: Mapping[int, tuple[Floats, Bools]]) -> list[tuple[list[int], int]]:
    members, found = list(numeric), []
    while len(members) > 1:
        first, *others = members
        values, missing = numeric[first]
        distinct = len(np.unique(base := values[~missing]))
        curves = [
            j
            for j in (others if distinct > 2 else ())
            if np.array_equal(numeric[j][1], missing)
            and _is_curve(base, numeric[j][0][~missing])
        ]
        if curves:
            found.append(([first, *curves], distinct))
        members = [j for j in others if j not in curves] if distinct > 2 else others
    return found


def _triangle(values: Floats, counts: Any = 1.0) -> Floats:
    return qr((values * np.sqrt(counts)).T, mode="r")[0][: len(values)]


def find_powers(
    columns: Standardized,
    numeric: Mapping[int, int],
    store: CovariateStore,
    weights: Floats,
    kept: Ints,
) -> Powers:
    """`numeric` has the factor of each main effect that is one column of many numbers."""
    mixtures, beyond_repair = {}, []
    for members, distinct in _chains(numeric, store):
        # A kept column is mixed with no penalized one.
        used, *others = ([j] for j in sorted(members, key=lambda j: j not in kept))
        lost = []
        for candidate in others:
            if len(used) + 1 >= distinct:
                break
            chain = np.array(used + candidate)
            values = columns.columns(chain, slice(None))[1:] * np.sqrt(weights)
            triangle = _triangle(
                np.vstack(by_block(_triangle, values, counts_of(values))).T
            )
            left = abs(triangle[-1, -1])
            if left < _TOO_COLLINEAR:
                # A sum of the others, such as (year - 2000)**2, has nothing more to give.
                if left > _spanned(triangle):
                    lost += candidate
                continue
            used += candidate
            if left < _NEARLY_COLLINEAR:
                last = np.sign(triangle[-1, -1]) * np.eye(len(chain))[-1]
                mixtures[candidate[0]] = chain, solve_triangular(triangle, last)
        if lost:
            beyond_repair.append(used + lost)
    return Powers(mixtures, beyond_repair)


def _spanned(triangle: Floats) -> float:
    """What rounding leaves of a column that the earlier ones span."""
    multiples = solve_triangular(triangle[:-1, :-1], triangle[:-1, -1])
    return float(1e-13 * np.abs(multiples).sum())
