"""Search for terms, add them to a design, and fit the joint outcome model on that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.analysis.bends import OrdinaryScores, fit_scores, with_bends
from causalcal.analysis.joint_columns import joint_problem, overshooting
from causalcal.analysis.many_covariates import Slopes, find_slopes
from causalcal.analysis.options import Options
from causalcal.analysis.search_offsets import outcome_offsets
from causalcal.analysis.searches import searching
from causalcal.analysis.single_fit import with_terms
from causalcal.design.covariates import Covariate
from causalcal.design.matrix import Design
from causalcal.design.pieces import Piece, Product, term_values
from causalcal.inference.analysis import Analysis
from causalcal.inference.joint import JointProblem, fit_joint, fit_together
from causalcal.notes import Notes
from causalcal.scale import one_blas_thread
from causalcal.solvers.growth.extension import extend
from causalcal.solvers.growth.knots import round_knots
from causalcal.solvers.growth.regression import Budget
from causalcal.solvers.growth.thinning import Sampled
from causalcal.solvers.lasso.losses import POISSON
from causalcal.solvers.lasso.problem import Kept, KeptTerm, no_columns
from causalcal.solvers.ridge.small_effects import FEWEST_COLUMNS

_UNITS_FOR_A_TERM = 5
# A bin's coefficient needs only enough rows to leave it a residual.
_LEAST_IN_A_BIN = 3


@dataclass(frozen=True)
class Found:
    """The `terms` begin with those of the scores, whose columns so keep their places."""

    terms: list[Product]
    # Without these there is no joint model.
    scores: OrdinaryScores | None
    # The rows that were searched, with their covariates.
    sample: Sampled
    notes: Notes
    # By response, for each that has a joint model.
    slopes: Mapping[int, Slopes] = field(default_factory=dict)


@dataclass(frozen=True)
class _Extended:
    """An analysis with terms added, each term's column, and the design with the bends too."""

    analysis: Analysis
    column: Mapping[Product, int]
    design: Design
    problems: Mapping[int, JointProblem]


def _extended(analysis: Analysis, found: Found, bins: Sequence[Product]) -> _Extended:
    data, terms = analysis.data, list(dict.fromkeys([*found.terms, *bins]))
    design, places = extend(data.design, terms, data.sampling.weights)
    grown = replace(analysis, data=replace(data, design=design))
    column = dict(zip(terms, places.tolist(), strict=True))
    if found.scores is None:
        return _Extended(grown, column, design, {})
    design = with_bends(grown, found.scores)
    assert design.stored is not None
    shared = found.scores, design.stored.bends, found.sample.rows
    problems = {}
    for number, slopes in found.slopes.items():
        # The strong columns are not among the small effects, so this model must have them.
        kept_columns = np.append(
            places[places >= 0], slopes.strong if slopes.small else no_columns()
        )
        problems[number] = joint_problem(
            grown, number, kept_columns, *shared, slopes.small
        )
    return _Extended(grown, column, design, problems)


def _fitted_effects(problem: JointProblem) -> Floats:
    """What each row's arm adds to its eta, in a first fit."""
    fit = fit_together(problem)
    effects = fit.coefficients.copy()
    effects[: len(problem.shared.kinds)] = 0
    return fit.columns.predictor(effects)


def find_terms(analysis: Analysis, options: Options) -> Found:
    """Each search is given what those before it found, so that it need not find it again."""
    with searching(analysis, options) as searches:
        with one_blas_thread:
            slopes = {
                number: find_slopes(analysis, number, searches.sample.rows)
                for number in range(len(analysis.responses))
                if analysis.varying_arms(number)
            }
            searches.offsets = outcome_offsets(analysis, slopes)
        terms = searches.between_groups()
        data = with_terms(analysis.data, terms)
        scores = fit_scores(replace(analysis, data=data), options)
        terms += searches.within_arms({arm: scores.values(arm) for arm in scores.arms})
        found = Found(terms, scores, searches.sample, searches.notes, slopes)
        effects: dict[int, Floats] = {}
        if len(scores.arms) > 1:
            with one_blas_thread:
                effects = {
                    number: _fitted_effects(problem)
                    for number, problem in _extended(
                        analysis, found, []
                    ).problems.items()
                    if len(problem.arms) > 1
                }
            given = {
                k: [*scores.values(), effect / (effect.std() or 1)]
                for k, effect in effects.items()
            }
            found = replace(found, terms=terms + searches.across_arms(given))
        with one_blas_thread:
            return _with_slopes_again(analysis, found, effects)


def _with_slopes_again(
    analysis: Analysis, found: Found, effects: Mapping[int, Floats]
) -> Found:
    """Beside the terms and the first `effects`, which until now were part of the noise."""
    if analysis.data.columns.n_columns < FEWEST_COLUMNS:
        return found
    grown = replace(analysis, data=with_terms(analysis.data, found.terms))
    slopes = {
        number: find_slopes(
            grown,
            number,
            found.sample.rows,
            first,
            effects.get(number, 0.0),
        )
        for number, first in found.slopes.items()
    }
    return replace(found, slopes=slopes)


def grow(
    analysis: Analysis, found: Found, binned: Sequence[int]
) -> tuple[Analysis, Design]:
    """Also the design with the bends. `binned` are the covariates whose bins to keep."""
    bins = [term for number in binned for term in _bins(number, found.sample[number])]
    extended = _extended(analysis, found, bins)
    columns = {term: extended.column[term] for term in bins}
    kept = {
        (source, number): _kept(
            extended.analysis, source, number, columns, found.sample
        )
        for source, number in {(p.source, p.response) for p in analysis.question.pairs}
    }
    joint = {
        number: fit_joint(problem) for number, problem in extended.problems.items()
    }
    return replace(
        extended.analysis, kept_in_outcomes=kept, joint=joint
    ), extended.design


def _bins(number: int, covariate: Covariate) -> list[Product]:
    """Terms that span the bins of the check."""
    if covariate.levels is None:
        knots = round_knots(covariate, covariate.deciles().tolist())
        pieces = [Piece(number, "above", knot) for knot in knots]
    else:
        pieces = [
            Piece(number, "level", float(k)) for k in range(len(covariate.levels))
        ]
    if covariate.missing.any():
        pieces.append(Piece(number, "missing", 0.0))
    return [(piece,) for piece in pieces]


def _kept(
    grown: Analysis,
    source: int,
    number: int,
    bins: Mapping[Product, int],
    sample: Sampled,
) -> Kept:
    """The user's kept terms, and as many of the bins, in order, as the source can bear."""
    sampling, response = grown.sampling, grown.responses[number]
    codes = grown.groups.codes[sample.rows]
    inside = codes == source
    rows = sample.rows[inside]
    cluster = None if sampling.cluster is None else sampling.cluster[rows]
    budget = Budget(
        response.values[rows], sampling.weights[rows], cluster, _UNITS_FOR_A_TERM
    )
    free: list[int] = grown.kept.columns.tolist()
    barred: Ints = no_columns()
    if response.family is POISSON:
        beyond = sample.rows[np.isin(codes, grown.question.targets_of(source))]
        barred = overshooting(grown, grown.data.columns, rows, beyond)
    # The levels of a covariate make one term, so that one which the group lacks is completed.
    added: dict[Product | int, list[int]] = {}
    for term, j in bins.items():
        values = term_values(term, sample)[inside]
        if (
            j >= 0
            and j not in (*free, *barred)
            and budget.allows(values, _LEAST_IN_A_BIN)
        ):
            budget.spend(values)
            free.append(j)
            is_level = term[0].shape == "level"
            added.setdefault(term[0].covariate if is_level else term, []).append(j)
    terms = [
        KeptTerm(np.array(places), cells=len(places) + 1) for places in added.values()
    ]
    return Kept([*grown.kept.terms, *terms], barred)
