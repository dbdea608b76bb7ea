"""One search: rounds in which terms are admitted by score test, and the weak ones dropped."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtri

from causalcal._types import Floats, Ints
from causalcal.design.pieces import Product
from causalcal.solvers.growth.catalogue import Catalogue
from causalcal.solvers.growth.piece_values import Pieces
from causalcal.solvers.growth.regression import (
    Budget,
    Regression,
    Target,
    first_best,
    ranking,
    worth,
)
from causalcal.solvers.growth.shortlist import Term, parents_of, shortlist

_ADMISSIONS, _UNITS_FOR_A_TERM, _LEAST_Z = 12, 10, 2.5
# The share of its bar that a score must reach with a sandwich variance, which a few
# outliers cannot satisfy. With clusters or weights only that variance is right, so the share is
# higher.
_SANDWICH_SHARE, _SURVEY_SHARE = 0.6, 0.9
# The false admissions to expect of each kind. One hides about z^2 / n of the residuals'
# variance, so at first they go by the rows. Each clear bend allows more. Doubtful bends do
# not count, or false ones would open the way for each other.
_ROWS_FOR_A_FALSE, _MOST_AT_FIRST = 6000, 0.3
_FALSE_FOR_EACH, _MOST_FALSE, _CLEAR_Z = 0.25, 4.0, 5.0
# Among hundreds of covariates, chance reaches that z. A false term then also hides more, and
# a higher bar costs little.
_FALSE_AMONG_CLEAR, _USUAL_COVARIATES = 0.001, 60
# A covariate's pieces overlap, and count as at most so many tests.
_TESTS_IN_A_COVARIATE = 12


def _bars(
    candidates: Sequence[Term],
    false: float,
    parents: int,
    catalogue: Catalogue,
) -> Floats:
    """The |z| that each must reach, which grows with the number of its kind."""
    plain = catalogue.plain
    mains = max(len(catalogue.covariates), plain.sum() / 2)
    singles = max(
        np.minimum(np.bincount(catalogue.owner), _TESTS_IN_A_COVARIATE).sum(), mains
    )
    # By whether it is a product, and whether all its pieces are plain.
    tests = {
        (False, True): mains,
        (False, False): singles,
        (True, True): mains * (parents + 1 + len(catalogue.line) / 2),
        (True, False): singles * (parents + 1),
    }
    bar = {
        kind: max(-ndtri(min(false / n, 1) / 2), _LEAST_Z) for kind, n in tests.items()
    }
    return np.array([bar[len(t) > 1, all(plain[p] for p in t)] for t in candidates])


def _admit(
    candidates: Sequence[Term],
    bars: Floats,
    pieces: Pieces,
    fit: Regression,
    target: Target,
    budget: Budget,
) -> list[Term]:
    """The candidates that pass, one at a time, each beside those before it."""
    scaled, basis = pieces.products(candidates, fit.roots), fit.basis
    residual, whole = fit.residual, np.array([row @ row for row in scaled])
    dispersion: Floats | float = fit.dispersion
    if target.weighted:
        weighted = np.array([row**2 @ fit.dispersions for row in scaled])
        dispersion = weighted / np.maximum(whole, 1e-300)
    along = scaled @ basis.T
    variance = whole - (along**2).sum(axis=1)
    score = scaled @ residual - along @ (basis @ residual)
    open_, admitted = np.ones(len(scaled), dtype=bool), list[Term]()
    # The directions of those admitted, which extend the basis.
    added = np.zeros((_ADMISSIONS, pieces.n_rows))
    simple = target.cluster is None and not target.weighted
    share = _SANDWICH_SHARE if simple else _SURVEY_SHARE
    while len(admitted) < _ADMISSIONS:
        open_ &= variance > 1e-6 * whole
        z = np.where(open_, score**2, 0) / np.where(open_, variance * dispersion, 1)
        if z[j := first_best(z - bars**2)] < bars[j] ** 2:
            break
        open_[j] = False
        latest = added[: len(admitted)]
        new = scaled[j] - along[j] @ basis - (latest @ scaled[j]) @ latest
        if _sandwich_z(new * residual, target.cluster) < share * bars[j]:
            continue
        if budget.allows(values := pieces.product(candidates[j])):
            budget.spend(values)
            new /= np.linalg.norm(new)
            along_new, gain = scaled @ new, new @ residual
            variance, score = variance - along_new**2, score - along_new * gain
            added[len(admitted)], residual = new, residual - gain * new
            admitted.append(candidates[j])
    return admitted


def _sandwich_z(scores: Floats, cluster: Ints | None) -> float:
    sums = scores if cluster is None else np.bincount(cluster, scores)
    return float(abs(sums.sum()) / max(np.linalg.norm(sums), 1e-300))


def _clear_bends(
    terms: list[Term], parents: int, pieces: Pieces, fit: Regression, target: Target
) -> int:
    """How many of the terms are neither chance nor a stand-in for a straight line."""
    catalogue = pieces.catalogue
    bars = np.maximum(_bars(terms, _FALSE_AMONG_CLEAR, parents, catalogue), _CLEAR_Z)
    bent = [len(term) > 1 or not catalogue.plain[term[0]] for term in terms]
    clear = np.flatnonzero(np.array(bent, bool) & (fit.survivors(0)[1] > bars))
    owners = {catalogue.owner[piece] for j in clear for piece in terms[j]}
    lines = [(catalogue.line[c],) for c in sorted(owners) if c in catalogue.line]
    if lines := [line for line in lines if line not in terms]:
        fit = Regression(target, pieces.products(terms + lines), fit.eta)
    return int(np.sum(fit.survivors(0)[1][clear] > bars[clear]))


def search(
    catalogue: Catalogue,
    rows: Ints,
    target: Target,
    rounds: int,
    on_round: Callable[[], object] | None = None,
) -> list[Product]:
    """The terms that predict the target on these rows, the strongest first."""
    if not catalogue.pieces or np.ptp(target.values) == 0:
        return []
    pieces = Pieces(catalogue, rows)
    terms: list[Term] = []
    scanned: set[Term] = set()
    fit = Regression(target, pieces.products(terms), None)
    exact = 1e-12 * fit.dispersion + 1e-20 * np.var(target.values)
    at_first = min(worth(target.weights) / _ROWS_FOR_A_FALSE, _MOST_AT_FIRST)
    at_first *= min(_USUAL_COVARIATES / len(catalogue.covariates), 1)
    for _ in range(rounds):
        parents = parents_of(terms, pieces, scanned)
        scanned.update(parents)
        if fit.dispersion <= exact or not (
            candidates := shortlist(terms, parents, pieces, fit)
        ):
            break
        budget = Budget(
            target.values, target.weights, target.cluster, _UNITS_FOR_A_TERM
        )
        for values in pieces.products(terms):
            budget.spend(values)
        clear = _clear_bends(terms, len(parents), pieces, fit, target)
        false = min(at_first + _FALSE_FOR_EACH * clear, _MOST_FALSE)
        bars = _bars(candidates, false, len(parents), catalogue)
        new = _admit(candidates, bars, pieces, fit, target, budget)
        before, terms = set(terms), terms + new
        if new:
            fit = Regression(target, pieces.products(terms), fit.eta)
            places, z = fit.survivors(_LEAST_Z)
            dropped = len(places) < len(terms)
            terms = [terms[j] for j in places[ranking(z)]]
            if dropped:
                fit = Regression(target, pieces.products(terms), fit.eta)
        if on_round:
            on_round()
        if set(terms) == before and scanned >= set(parents_of(terms, pieces, scanned)):
            break
    return [tuple(catalogue.pieces[piece] for piece in term) for term in terms]
