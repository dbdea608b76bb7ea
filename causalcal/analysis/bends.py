"""Hinges in the logit of the ordinary score, as columns of the joint outcome model.

With them, shrinkage leaves little confounding behind (Hahn, Murray and Carvalho 2020).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_expit, logit

from causalcal._types import Bools, Floats, Ints
from causalcal.analysis.folds import LEAVE_ONE_OUT
from causalcal.analysis.options import Options
from causalcal.analysis.single_fit import logistic_fit
from causalcal.design.columns.standardized import Standardized
from causalcal.design.encoder import Logit
from causalcal.design.matrix import Design
from causalcal.design.pieces import Piece, Shape
from causalcal.errors import NoSolutionError
from causalcal.inference.analysis import Analysis
from causalcal.scale import quantiles
from causalcal.solvers.growth.regression import Budget
from causalcal.solvers.lasso.problem import Kept, no_columns
from causalcal.solvers.task import Solved

# Each hinge's quantile and shape, and whether the effects may have it too.
_HINGES: list[tuple[float, Shape, bool]] = [
    (0.05, "fall", False),
    (0.2, "fall", True),
    (0.35, "fall", False),
    (0.5, "fall", True),
    (0.5, "rise", True),
    (0.65, "rise", False),
    (0.8, "rise", True),
    (0.95, "rise", False),
]
# A knot is rounded, so that it is nobody's own score.
_DECIMALS = 2
_UNITS_FOR_A_LEVEL = 40


@dataclass(frozen=True)
class OrdinaryScores:
    """One score for one or two arms, and otherwise each arm's against the others."""

    arms: list[int]
    logits: list[Logit]
    eta: Floats
    # A bend's `covariate` is the number of its score.
    bends: list[Piece]
    in_effects: Bools
    # The columns that the scores use, the strongest first.
    selected: Ints

    def values(self, arm: int | None = None) -> list[Floats]:
        """Those of the bends: all of them, or those of one arm's score."""
        none_missing = np.zeros_like(self.eta[0], dtype=bool)
        return [
            bend.values(self.eta[bend.covariate], none_missing)
            for bend in self.bends
            if arm is None or len(self.eta) == 1 or self.arms[bend.covariate] == arm
        ]

    def chances(self, arms: list[int]) -> Floats:
        """For some of the arms, the probability of each, for a row that is in one."""
        eta = np.vstack([-self.eta, self.eta]) if len(self.arms) == 2 else self.eta
        logs = log_expit(eta[[self.arms.index(arm) for arm in arms]])
        odds = np.exp(logs - logs.max(axis=0))
        return odds / odds.sum(axis=0)


def _score(analysis: Analysis, arm: int, options: Options) -> Solved:
    data, groups = analysis.data, analysis.groups
    among = analysis.arms if len(analysis.arms) > 1 else range(len(groups.names))
    settings = replace(options.settings, progress=False)
    options = replace(options, cv=LEAVE_ONE_OUT, settings=settings)
    # The levels of a kept factor are adjusted for in any case. Small ones would get scores of 0
    # and 1 by chance.
    rows = groups.among(among)
    member, weights = groups.indicator(arm)[rows], analysis.sampling.weights[rows]
    most = Budget(member, weights, None, _UNITS_FOR_A_LEVEL).terms
    fine = [
        term for term in analysis.kept.terms if term.coded and len(term.columns) > most
    ]
    others = [term for term in analysis.kept.terms if term not in fine]
    kept = Kept(others, np.setdiff1d(Kept(fine).columns, Kept(others).columns))
    penalty = options.choices.earlier(analysis, arm) or "cv"
    try:
        solved = logistic_fit(data, groups, arm, among, kept, options, penalty)
    except NoSolutionError:
        # The kept terms separate the arms, as the pairs' own fits will say.
        solved = logistic_fit(data, groups, arm, among, None, options, penalty)
    options.choices.keep(analysis, arm, solved.fit.penalty)
    return solved


def _known_scores(analysis: Analysis) -> OrdinaryScores:
    """A trial's. Of more than two arms, only their shares are known for every row."""
    groups, weights = analysis.groups, analysis.sampling.weights
    etas = [groups.log_odds(1, 0)]
    if len(groups.names) > 2:
        etas = logit(np.bincount(groups.codes, weights)).tolist()
    eta = np.vstack([np.zeros_like(weights) + values for values in etas])
    return OrdinaryScores(analysis.arms, [], eta, [], np.zeros(0, bool), no_columns())


def fit_scores(analysis: Analysis, options: Options) -> OrdinaryScores:
    if analysis.groups.have_known_odds:
        return _known_scores(analysis)
    arms, design = analysis.arms, analysis.data.design
    scored = arms if len(arms) > 2 else arms[-1:]
    solved = [_score(analysis, arm, options) for arm in scored]
    logits, bends = [], dict[Piece, bool]()
    strength = np.zeros(len(design.names))
    for number, score_fit in enumerate(solved):
        fit = score_fit.task.reported(score_fit.fit)
        slopes = fit.coefficients[1:] / design.scale[fit.indices]
        centres = design.mean[fit.indices]
        logits.append(Logit(float(fit.coefficients[0]), fit.indices, slopes, centres))
        strength[score_fit.fit.indices] += np.abs(score_fit.fit.coefficients[1:])
        low, high, *places = quantiles(
            fit.eta, [0, 1, *(hinge[0] for hinge in _HINGES)]
        )
        for place, (_, shape, in_effects) in zip(places, _HINGES, strict=True):
            knot = round(float(place), _DECIMALS) + 0.0
            beyond = high - knot if shape == "rise" else knot - low
            if min(beyond, high - low) > 0.1**_DECIMALS:
                bend = Piece(number, shape, knot)
                bends[bend] = in_effects or bends.get(bend, False)
    selected = np.argsort(-strength, kind="stable")[: np.count_nonzero(strength)]
    eta = np.vstack([own.fit.eta for own in solved])
    return OrdinaryScores(
        arms, logits, eta, list(bends), np.array([*bends.values()], bool), selected
    )


def with_bends(analysis: Analysis, scores: OrdinaryScores) -> Design:
    """The design with the bends as its last columns."""
    design, stored = analysis.data.design, analysis.data.stored
    if not scores.bends:
        return design
    raw = stored.formula_columns.raw.like(scores.values())
    columns, names = Standardized.under(raw, analysis.sampling.weights), []
    for bend in scores.bends:
        arm = analysis.groups.names[scores.arms[bend.covariate]]
        score = "score's logit" if len(scores.logits) == 1 else f"logit of {arm}"
        side = "above" if bend.shape == "rise" else "below"
        names.append(f"{score} {side} {bend.knot:g}")
    return replace(
        design,
        names=design.names + names,
        mean=np.append(design.mean, columns.mean),
        scale=np.append(design.scale, columns.scale),
        encoder=replace(design.encoder, logits=scores.logits, bends=scores.bends),
        stored=replace(stored, bends=columns),
    )
