"""From fits to the records that a result holds."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from causalcal._types import Floats
from causalcal._version import __version__
from causalcal.analysis.options import Options
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.dataset import Dataset
from causalcal.inference.adjustment import CheckedFit
from causalcal.inference.analysis import Groups, is_binary
from causalcal.inference.balance import Balance, ColumnMeans
from causalcal.inference.estimands import Mean
from causalcal.inference.estimates import Estimate, Estimates
from causalcal.inference.fitted import FittedAnalysis
from causalcal.inference.methods import inverse_odds
from causalcal.inference.overlap import describe
from causalcal.inference.pair import Pair
from causalcal.inference.quartiles import quartiles_of
from causalcal.inference.totals import Lines, totals
from causalcal.solvers.fitter import Refit
from causalcal.solvers.task import Solved
from causalcal.storage.records import (
    AnalysisRecord,
    DataRecord,
    Descriptives,
    EffectsRecord,
    FitRecord,
    PairRecord,
    Provenance,
    Record,
    RowData,
    ScoreRecord,
    WeightedGroup,
    required,
)


def data_record(
    data: Dataset, groups: Groups | None = None, **roles: Any
) -> DataRecord:
    """`roles` are the fields that only some questions have."""
    given = {role: column.name for role, column in data.specification.roles.items()}
    sizes = zip(groups.names, groups.sizes, strict=True) if groups else ()
    codes = groups.codes if groups else None
    return DataRecord(
        response=data.response.name,
        formula=data.specification.formula,
        groups={name: int(size) for name, size in sizes},
        labels=list(groups.labels) if groups else [],
        lost=list(groups.lost) if groups else [],
        nobs=len(data.index),
        rows_dropped=sum(data.flow.dropped.values()),
        flow=data.flow,
        weights=given.get("weights"),
        frequency=given.get("freq_weights"),
        strata=given.get("strata"),
        n_strata=data.sampling.n_strata,
        exposure=given.get("exposure"),
        per_day="exposure" in given and data.role("exposure").kind == "date",
        clusters=data.sampling.n_clusters,
        design=data.design,
        shows_bends=bool(data.design.encoder.bends),
        notes=list(data.notes),
        rows=RowData(data.index, data.sampling, codes, data.cluster_labels),
        **roles,
    )


def fit_record(solved: Solved, solver: str) -> FitRecord:
    task, fit = solved.task, solved.task.reported(solved.fit)
    return FitRecord(
        name=task.name,
        loss=task.problem.loss.name,
        indices=fit.indices,
        coefficients=fit.coefficients,
        penalty=fit.penalty,
        rule=fit.rule,
        converged=fit.converged,
        curve=fit.curve,
        notes=list(solved.notes),
        fitted=solved.fitted,
        refit=Refit(task, solver),
    )


def score_record(
    solved: Solved, solver: str, source: int, target: int, column_means: ColumnMeans
) -> ScoreRecord:
    own, other = (
        solved.task.problem.response,
        required(solved.task.target).astype(float),
    )
    odds = inverse_odds(own, solved.fit.eta)
    return ScoreRecord(
        **vars(fit_record(solved, solver)),
        source=source,
        target=target,
        odds=odds,
        to_both=column_means.balance(own, own + odds, own + other),
        to_target=column_means.balance(own, odds, other),
    )


def _pair_record(pair: Pair, options: Options, column_means: ColumnMeans) -> PairRecord:
    plan, first, solver = pair.plan, pair.stages[0], options.settings.solver
    preliminary = first is not pair.propensity and first is not pair.outcome
    score = pair.propensity.solved
    corrected = options.cov_type == "HC3" or pair.hc3.closing
    return PairRecord(
        response=plan.response,
        propensity=score_record(score, solver, plan.source, plan.target, column_means),
        outcome=fit_record(pair.outcome.solved, solver),
        preliminary=fit_record(first.solved, solver) if preliminary else None,
        correction=pair.hc3.phi - pair.phi - pair.hc3.shift if corrected else None,
        shift=pair.hc3.shift,
    )


def _weighted_group(
    fitted: FittedAnalysis, mean: Mean, column_means: ColumnMeans, own_totals: Balance
) -> WeightedGroup:
    analysis, multiplier = fitted.analysis, fitted.multiplier(mean)
    # A group that stands for itself has the scores of a pair that is carried to it.
    towards = (pair for pair in fitted.pairs if pair.plan.target == mean.source)
    scores = [*fitted.pairs_of(mean), *towards][0].propensity.solved.fitted
    if len(mean.targets) > 1:
        # Among several groups, the score is the probability of being in its own.
        scores = 1 / np.maximum(multiplier + (mean.source not in mean.over), 1)
    member = analysis.groups.codes == mean.source
    overlap = describe(member, analysis.sampling.weights * multiplier, scores)
    balance = fitted.balance(mean, column_means)
    whole = (
        column_means.under(fitted.whole_weights(mean))
        if mean.targets
        else balance.after
    )
    balance = replace(balance, whole=whole)
    return WeightedGroup(mean.source, mean.over, balance, overlap, own_totals)


def _totals(
    fitted: FittedAnalysis, covariates: CovariateStore
) -> tuple[Lines, dict[Mean, Balance], Floats]:
    """The lines of Table 1, and their totals for each mean that a weighting compares.

    Also their totals over all the arms.
    """
    analysis = fitted.analysis
    compared = {
        mean for means in analysis.question.weightings.values() for mean in means
    }
    multipliers: dict[Hashable, Floats] = {}
    for groups in sorted(
        {groups for m in compared for groups in ((m.source,), m.over)}
    ):
        multipliers[groups] = analysis.groups.indicator(*groups)
    arms = tuple(range(analysis.groups.n_arms))
    multipliers["overall"] = analysis.groups.indicator(*arms)
    for mean in sorted(compared, key=repr):
        if mean.targets:
            multipliers[mean] = fitted.multiplier(mean)
            multipliers[mean, "whole"] = fitted.whole_weights(mean)
        if mean.in_overlap:
            multipliers[mean.over] = fitted.population(mean)
    weights = analysis.sampling.weights
    lines, table = totals(covariates, weights, list(multipliers.values()))
    found, by_mean = dict(zip(multipliers, table, strict=True)), {}
    for mean in compared:
        before = found[mean.source,]
        # Whole weights may be negative, so of their totals only the means make sense.
        whole = found.get((mean, "whole"), before)[1]
        by_mean[mean] = Balance(
            before, found.get(mean, before), found[mean.over], whole
        )
    return lines, by_mean, found["overall"]


def _in_sample(checked: CheckedFit, effects: Mapping[str, Estimate]) -> Estimates:
    question = checked.fitted.analysis.question
    usual = list(question.in_sample.values())
    variances = [
        checked.fitted.sample_variance(question.effects[name], effects[name])
        for name in usual
    ]
    estimates = checked.estimates.select(usual)
    return replace(
        estimates, names=list(question.in_sample), covariance=np.diag(variances)
    )


def provenance(data: Dataset, options: Options) -> Provenance:
    drawn = isinstance(options.cv, Integral)
    folds, seed = (int(options.cv), int(options.seed)) if drawn else (None, None)
    clusters = data.specification.roles.get("cluster")
    return Provenance(__version__, folds, seed, clusters.name if clusters else None)


def analysis_record(
    checked: CheckedFit,
    column_means: ColumnMeans,
    options: Options,
    roles: Mapping[str, Any],
) -> Record:
    fitted, analysis = checked.fitted, checked.fitted.analysis
    question, outcome = analysis.question, analysis.outcome.values
    covariates, seen = analysis.data.stored.covariates, analysis.data.seen
    lines, by_mean, overall = _totals(fitted, covariates)
    seen_lines, seen_by_mean = None, dict[Mean, Balance]()
    if seen:
        seen_lines, seen_by_mean, overall = _totals(fitted, seen)
    groups, weights = analysis.groups, analysis.sampling.weights
    plain = partial(fitted.unadjusted, hc3=options.cov_type == "HC3")
    exposure = analysis.data.exposure
    counts = np.nan_to_num(outcome if exposure is None else outcome * exposure)
    events = np.bincount(analysis.groups.codes, counts).astype(float)
    descriptives = Descriptives(
        unadjusted=fitted.estimates(fitted.effects(plain)),
        events=events if is_binary(outcome) or exposure is not None else None,
        lines=lines,
        seen_lines=seen_lines,
        overall=overall,
        quartiles=quartiles_of(
            seen or covariates, groups.codes, weights, groups.n_arms
        ),
        exposure=None
        if exposure is None
        else np.bincount(groups.codes, exposure).astype(float),
    )
    fits = AnalysisRecord(
        method=options.method,
        family=analysis.outcome.family.name,
        adaptive=options.adaptive,
        pairs=[_pair_record(pair, options, column_means) for pair in fitted.pairs],
        weightings={
            estimand: [
                replace(
                    _weighted_group(fitted, mean, column_means, by_mean[mean]),
                    seen=seen_by_mean.get(mean),
                )
                for mean in means
            ]
            for estimand, means in question.weightings.items()
        },
        ipw=fitted.estimates(fitted.effects(fitted.ipw)),
        regression={n: e.value for n, e in fitted.effects(fitted.regression).items()},
        outcome_bounds=(analysis.outcome.ends[0] >= 0, analysis.outcome.ends[1] <= 1),
        outcome=outcome,
        provenance=provenance(analysis.data, options),
        small_effects=max(
            (len(small.indices) for small in analysis.small_effects), default=0
        ),
    )
    # Influence values are large, so only one set is held at a time.
    effects = fitted.effects(checked.estimator)
    shown = list(question.shown)
    influence = np.vstack([effects[name].influence for name in shown])
    bias = {name: e.bias_variance for name, e in effects.items() if e.bias_variance}
    data = replace(analysis.data, design=checked.design)
    return Record(
        data=data_record(data, analysis.groups, **roles),
        notes=list(checked.notes),
        effects=EffectsRecord(
            checked.estimates, shown, options.cov_type, influence, bias
        ),
        analysis=fits,
        in_sample=_in_sample(checked, effects),
        check=checked.check,
        descriptives=descriptives,
    )
