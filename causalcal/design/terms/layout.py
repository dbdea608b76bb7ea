"""Which columns the terms give, under Patsy's names, in its order and with its coding."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
from patsy.contrasts import Treatment, code_contrast_matrix
from patsy.redundancy import pick_contrasts_for_term

from causalcal._types import Floats, Ints
from causalcal.design.terms.algebra import Term, check_columns
from causalcal.design.terms.evaluation import Value
from causalcal.errors import InputError, listing
from causalcal.scale import check_memory

# Names, indices and solvers' vectors take about this many numbers' room for a column.
_ROOM_PER_COLUMN = 100
# Patsy's coding of a term takes time exponential in its categorical factors.
_MOST_CATEGORICAL_FACTORS = 10
_MOST_DENSE_LEVELS = 256


@dataclass(frozen=True)
class Block:
    """One coding of a factor: rows `start` to `stop` of the base.

    `contrast` has a row for each level, and is None for numbers. For the indicators of
    very many levels it is only each level's place among the rows, or -1 for the reference.
    """

    factor: int
    start: int
    stop: int
    contrast: Floats | None


@dataclass(frozen=True)
class Layout:
    """Column j is the product of the base rows `recipes[j]`, of which row 0 is ones.

    Recipes are padded on the left, so a main effect has only its last entry.
    """

    blocks: list[Block]
    row_names: list[str]
    recipes: Ints
    names: list[str]
    # The term that each column belongs to.
    terms: list[Term]


def _ordered(terms: list[Term], numeric: set[int]) -> Iterator[list[Term]]:
    """Terms that share their numeric factors, those with none first, by rising order."""
    buckets: dict[frozenset[int], list[Term]] = {frozenset(): []}
    for term in terms:
        buckets.setdefault(frozenset(numeric.intersection(term)), []).append(term)
    buckets[frozenset()].append(())
    return (sorted(bucket, key=len) for bucket in buckets.values())


def _subterms(
    terms: list[Term], numeric: set[int]
) -> Iterator[tuple[Term, list[tuple[int, bool]]]]:
    """Each term's products of factors, with whether a factor is coded by all of its levels."""
    for bucket in _ordered(terms, numeric):
        used: set[object] = set()
        for term in bucket:
            if len(bucket) == 1 and numeric.issuperset(term):
                codings: list[dict[int, bool]] = [{}]
            else:
                codings = pick_contrasts_for_term(patsy.Term(term), numeric, used)
            for coding in codings if term else ():
                yield (
                    term,
                    [
                        (f, coding.get(f, False))
                        for f in term
                        if f in numeric or f in coding
                    ],
                )


def _check_size(sizes: list[tuple[int, ...]], stored: int, n_rows: int) -> None:
    """`sizes` has each product's factors' widths, and `stored` counts the base rows."""
    counts = [math.prod(widths) for widths in sizes]
    check_columns(sum(counts))
    stored += sum(c for c, widths in zip(counts, sizes, strict=True) if len(widths) > 2)
    check_memory(
        # A fit copies its arm's rows.
        2.0 * stored * n_rows + _ROOM_PER_COLUMN * sum(counts),
        f"A design of {n_rows:,} rows and {stored:,} stored columns",
        "Main effects and interactions of three or more are stored, and pairs are not. "
        "Use fewer of those, fewer levels or fewer rows.",
    )


def has_many_levels(value: Value) -> bool:
    """If so, its indicators are never held as a matrix."""
    plain = (
        value.contrast in (None, Treatment)
        if isinstance(value.contrast, type | None)
        else type(value.contrast) is Treatment
    )
    return plain and len(value.levels) > _MOST_DENSE_LEVELS


def _contrasts(value: Value, full: bool) -> tuple[Any, list[str]]:
    coded = code_contrast_matrix(full, value.levels, value.contrast, default=Treatment)
    contrast = np.array(coded.matrix, float)
    if len(contrast) != len(value.levels) or not np.isfinite(contrast).all():
        raise ValueError("it needs a row of numbers for each level")
    return contrast, list(coded.column_suffixes)


def _indicators(value: Value, full: bool) -> tuple[Any, list[str]]:
    """What Patsy's treatment coding gives, without its matrix."""
    levels, places = value.levels, np.arange(len(value.levels))
    texts = [level if isinstance(level, str) else repr(level) for level in levels]
    if full:
        return places, [f"[{text}]" for text in texts]
    wanted = getattr(value.contrast, "reference", None)
    by_place = isinstance(wanted, int) and wanted not in levels
    base = (
        0
        if wanted is None
        else int(places[wanted])
        if by_place
        else levels.index(wanted)
    )
    places = np.where(places == base, -1, places - (places > base))
    return places, [f"[T.{text}]" for text in texts[:base] + texts[base + 1 :]]


def _code(name: str, value: Value, full: bool) -> tuple[Floats | None, list[str]]:
    """A factor's contrast matrix, and the names of its columns."""
    if value.numbers is not None:
        width = len(value.numbers)
        contrast = None
        suffixes = [f"[{j}]" for j in range(width)] if width != 1 else [""]
    elif len(value.levels) == 1:
        contrast = np.ones((1, int(full)))
        suffixes = [f"[{value.levels[0]}]"] if full else []
    else:
        if not (many := has_many_levels(value)):
            check_memory(
                3.0 * len(value.levels) ** 2, f"Coding {name}", "Use fewer levels."
            )
        try:
            contrast, suffixes = (_indicators if many else _contrasts)(value, full)
        except Exception as error:
            raise InputError(
                f"The contrast in {name} cannot be used: {error}. The levels in the "
                f"rows used are {listing(value.levels, 10)}."
            ) from error
    if value.missing.any():
        suffixes = [*suffixes, "[missing]"]
    return contrast, [name + suffix for suffix in suffixes]


def lay_out(
    terms: list[Term],
    names: Mapping[int, str],
    values: Mapping[int, Value],
    n_rows: int,
) -> Layout:
    """`n_rows` are those that will be stored densely, in this process."""
    numeric = {f for f, value in values.items() if value.numbers is not None}
    widths = {
        f: len(v.levels) - 1 if v.numbers is None else len(v.numbers)
        for f, v in values.items()
    }
    _check_size(
        [tuple(widths[f] for f in term) for term in terms], sum(widths.values()), n_rows
    )
    for term in terms:
        if (
            len(term) > _MOST_CATEGORICAL_FACTORS
            and len(set(term) - numeric) > _MOST_CATEGORICAL_FACTORS
        ):
            raise InputError(
                f"The term {':'.join(names[f] for f in term)} has more than "
                f"{_MOST_CATEGORICAL_FACTORS} categorical factors. Use a lower order."
            )
    blocks, row_names = [], ["Intercept"]
    spans: dict[tuple[int, bool], range] = {}
    products, owners = [], []
    for term, subterm in _subterms(terms, numeric):
        for factor, full in subterm:
            if (factor, full) not in spans:
                contrast, labels = _code(names[factor], values[factor], full)
                span = spans[factor, full] = range(
                    len(row_names), len(row_names) + len(labels)
                )
                blocks.append(Block(factor, span.start, span.stop, contrast))
                row_names += labels
        products.append([spans[key] for key in subterm])
        owners.append(term)
    _check_size([tuple(map(len, p)) for p in products], len(row_names), n_rows)
    # Patsy's first factor varies fastest.
    columns = [c[::-1] for p in products for c in itertools.product(*reversed(p))]
    order = max(map(len, [(0, 0), *columns]))
    recipes = np.array([(0,) * (order - len(c)) + c for c in columns], dtype=np.intp)
    labels = [":".join([row_names[row] for row in column]) for column in columns]
    sizes = (math.prod(map(len, product)) for product in products)
    owned = [
        term for term, size in zip(owners, sizes, strict=True) for _ in range(size)
    ]
    return Layout(blocks, row_names, recipes.reshape(-1, order), labels, owned)
