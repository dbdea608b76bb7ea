"""The candidates that are worth an exact test in a round of a search."""

from collections.abc import Iterator, Sequence

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.solvers.growth.piece_values import Pieces
from causalcal.solvers.growth.regression import Regression, ranking

# A term is a sorted tuple of pieces, by their numbers in the catalogue.
Term = tuple[int, ...]

MOST_PIECES = 3
_PARENTS = 40
_SINGLES = 60
_PRODUCTS = 120
_PAIRS = 20
# A rough z below this is far from any bar.
_HOPELESS = 2.0


def parents_of(terms: Sequence[Term], pieces: Pieces, scanned: set[Term]) -> list[Term]:
    """What to multiply by every piece: the terms, the strongest first, and their parts.

    Half of the places go first to those that have not had a turn.
    """
    catalogue, found = pieces.catalogue, dict[Term, None]()
    for term in terms:
        parts = [term] if len(term) < MOST_PIECES else []
        parts += [term[:j] + term[j + 1 :] for j in range(len(term)) if len(term) > 1]
        parts += [(piece,) for piece in term]
        parts += [
            (catalogue.line.get(catalogue.owner[piece], piece),) for piece in term
        ]
        # Which of a flag's two values a term has is a matter of coding.
        flags = (piece for piece in term if catalogue.plain[piece])
        parts += [(other,) for piece in flags for other in catalogue.neighbours(piece)]
        found |= dict.fromkeys(parts)
    fresh = [parent for parent in found if parent not in scanned]
    return list(dict.fromkeys([*fresh[: 2 * _PARENTS // 3], *found]))[:_PARENTS]


def shortlist(
    terms: Sequence[Term], parents: Sequence[Term], pieces: Pieces, fit: Regression
) -> list[Term]:
    """The simplest come first, and so win a tie."""
    found = [
        *_singles(pieces, fit),
        *_pairs_of_lines(pieces, fit),
        *_products(parents, pieces, fit),
        *parents,
        *_variations(terms, pieces),
    ]
    sloped = pieces.catalogue.sloped
    # An indicator is its own square.
    simplified = (
        tuple(sorted(p for j, p in enumerate(term) if sloped[p] or p not in term[:j]))
        for term in found
    )
    return sorted(
        filter(pieces.catalogue.is_tame, set(simplified) - set(terms)),
        key=lambda term: (len(term), term),
    )


def _squared_z(
    score: Floats, variance: Floats, whole: Floats, fit: Regression
) -> Floats:
    """`variance` is what is left of `whole` beside the terms in hand."""
    usable = variance > 1e-7 * whole + 1e-9 * np.mean(fit.roots**2)
    return (
        np.where(usable, score**2, 0) / np.where(usable, variance, 1) / fit.dispersion
    )


def _best_of_each(z: Floats, kinds: Ints, most: int) -> Iterator[tuple[int, int]]:
    """The best piece of each kind for each column of `z`, and the `most` best of those."""
    starts = np.flatnonzero(np.diff(kinds, prepend=-1))
    best = np.maximum.reduceat(z, starts)
    hopeful = np.flatnonzero(best.ravel() > _HOPELESS**2)
    chosen = hopeful[ranking(best.ravel()[hopeful])[:most]]
    kind, column = np.divmod(chosen, z.shape[1])
    is_best = z.T[column] >= best[kind, column, None] * (1 - 1e-7)
    is_best &= kinds == kinds[starts[kind], None]
    return zip(is_best.argmax(axis=1).tolist(), column.tolist(), strict=True)


def _singles(pieces: Pieces, fit: Regression) -> Iterator[Term]:
    """Each piece by itself, scored exactly."""
    sums = pieces.sums(np.vstack([fit.residual, fit.basis]) * fit.roots)
    whole = pieces.sums_and_squares(fit.roots[None] ** 2)[1]
    variance = whole - (sums[:, 1:] ** 2).sum(axis=1, keepdims=True)
    z = _squared_z(sums[:, :1], variance, whole, fit)
    return ((piece,) for piece, _ in _best_of_each(z, pieces.catalogue.kinds, _SINGLES))


def _products(
    parents: Sequence[Term], pieces: Pieces, fit: Regression
) -> Iterator[Term]:
    """Each parent times each piece, scored as if the parent alone were in hand."""
    if not parents:
        return
    along, whole = pieces.within(parents, fit.roots)
    scaled = pieces.products(parents, fit.roots)
    share = along / np.maximum(np.einsum("ij,ij->i", scaled, scaled), 1e-300)
    pull = np.multiply(scaled, fit.residual, out=scaled)
    score = pieces.sums(pull) - share * pull.sum(axis=1)
    z = _squared_z(score, whole - share * along, whole, fit)
    catalogue = pieces.catalogue
    for piece, parent in _best_of_each(z, catalogue.owner, _PRODUCTS):
        yield (*parents[parent], piece)
        yield (*parents[parent], catalogue.line.get(catalogue.owner[piece], piece))


def _pairs_of_lines(pieces: Pieces, fit: Regression) -> Iterator[Term]:
    """Squares and plain interactions, which need no parent that matters by itself."""
    x, lines = pieces.lines, list(pieces.catalogue.line.values())
    whole, variance = pieces.pairs_of_lines(fit.roots)
    # A symmetric product is half the work, so the rows are split by their score's sign.
    scores = fit.roots * fit.residual
    score = np.zeros_like(whole)
    for sign in (1, -1):
        rows = np.flatnonzero(sign * scores > 0)
        scaled = x.take(rows, axis=0)
        scaled *= np.sqrt(sign * scores[rows, None])
        score += sign * (scaled.T @ scaled)
    hopeful = np.flatnonzero(
        np.triu(score**2 > _HOPELESS**2 * fit.dispersion * variance)
    )
    z = _squared_z(
        score.flat[hopeful], variance.flat[hopeful], whole.flat[hopeful], fit
    )
    for place in hopeful[z > 0][ranking(z[z > 0])[:_PAIRS]].tolist():
        yield lines[place // len(lines)], lines[place % len(lines)]


def _variations(terms: Sequence[Term], pieces: Pieces) -> Iterator[Term]:
    """Each term with one knot moved, one flag turned over, or one piece made straight."""
    catalogue = pieces.catalogue
    for term in terms:
        for j, piece in enumerate(term):
            line = catalogue.line.get(catalogue.owner[piece], piece)
            for other in (*catalogue.neighbours(piece), line):
                yield (*term[:j], other, *term[j + 1 :])
