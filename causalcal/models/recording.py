"""From fits to the records that a result holds."""

from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np

from causalcal._types import Floats
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.matrix import Design
from causalcal.fitting.fitter import Refit
from causalcal.fitting.task import Solved
from causalcal.inference.adjustment import Adjustment
from causalcal.inference.answer import Answer, Grouped, is_binary
from causalcal.inference.balance import Balance, ColumnMeans
from causalcal.inference.estimands import Mean
from causalcal.inference.estimates import Estimate, covariance
from causalcal.inference.methods import inverse_odds
from causalcal.inference.overlap import describe
from causalcal.inference.pair import Pair
from causalcal.inference.totals import Lines, totals
from causalcal.intake.roles import Treatment
from causalcal.models.groups import Groups
from causalcal.models.options import Options
from causalcal.reading.dataset import Dataset
from causalcal.storage.records import (
    About,
    EffectRecord,
    Estimates,
    FitRecord,
    PairRecord,
    RowData,
    ScoreRecord,
    WeightedGroup,
)


def about_record(
    data: Dataset,
    groups: Groups | None = None,
    treatment: Treatment | None = None,
    design: Design | None = None,
    **roles: list[str],
) -> About:
    weights, nobs = data.specification.roles.get("weights"), len(data.index)
    sizes = zip(groups.names, np.bincount(groups.codes), strict=True) if groups else ()
    if frequency := data.specification.roles.get("freq_weights"):
        roles["frequency"] = [frequency.name]
    return About(
        response=data.response.name,
        formula=data.specification.formula,
        treatment=(treatment.name, treatment.treated) if treatment else None,
        groups={name: int(size) for name, size in sizes},
        labels=list(groups.labels) if groups else [],
        roles=roles,
        nobs=nobs,
        rows_dropped=data.rows_dropped,
        weights=weights.name if weights else None,
        clusters=None if data.cluster is None else int(data.cluster.max()) + 1,
        design=design or data.design,
        notes=list(data.notes),
        rows=RowData(
            index=data.index,
            weights=data.weights * nobs,
            group=groups.codes if groups else None,
            cluster=data.cluster,
            cluster_labels=data.cluster_labels,
        ),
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
    solved: Solved, solver: str, source: int, target: int, means: ColumnMeans
) -> ScoreRecord:
    own, other = solved.task.problem.response, np.array(solved.task.target, dtype=float)
    odds = inverse_odds(own, solved.fit.eta)
    return ScoreRecord(
        **vars(fit_record(solved, solver)),
        source=source,
        target=target,
        odds=odds,
        to_both=means.balance(own, own + odds, own + other),
        to_target=means.balance(own, odds, other),
    )


def _pair_record(pair: Pair, options: Options, means: ColumnMeans) -> PairRecord:
    plan, first, solver = pair.plan, pair.stages[0], options.settings.solver
    preliminary = first is not pair.propensity and first is not pair.outcome
    return PairRecord(
        response=plan.response,
        propensity=score_record(
            pair.propensity.solved, solver, plan.source, plan.target, means
        ),
        outcome=fit_record(pair.outcome.solved, solver),
        preliminary=fit_record(first.solved, solver) if preliminary else None,
        correction=pair.phi_hc3 - pair.phi if options.cov_type == "HC3" else None,
    )


def _weighted_group(
    answer: Answer, mean: Mean, means: ColumnMeans, own_totals: Balance
) -> WeightedGroup:
    # A group that stands for itself has the scores of a pair that is carried to it.
    towards = (pair for pair in answer.pairs if pair.plan.target == mean.source)
    scores = [*answer.pairs_of(mean), *towards][0].propensity.solved.fitted
    data = answer.data
    if len(mean.targets) > 1:
        # Among several groups, the score is the probability of being in its own.
        own = answer.multiplier(mean) + (mean.source not in mean.over)
        scores = 1 / np.maximum(own, 1)
    overlap = describe(
        data.group == mean.source, data.weights * answer.multiplier(mean), scores
    )
    return WeightedGroup(
        mean.source, mean.over, answer.balance(mean, means), overlap, own_totals
    )


def _totals(answer: Answer, store: CovariateStore) -> tuple[Lines, dict[Mean, Balance]]:
    data = answer.data
    compared = {mean for means in answer.question.weightings.values() for mean in means}
    plain = {groups for mean in compared for groups in ((mean.source,), mean.over)}
    multipliers: dict[Hashable, Floats] = {
        groups: data.rows(*groups) for groups in sorted(plain)
    }
    multipliers |= {
        mean: answer.multiplier(mean)
        for mean in sorted(compared, key=repr)
        if mean.targets
    }
    lines, table = totals(store, data.weights, list(multipliers.values()))
    found = dict(zip(multipliers, table, strict=True))
    return lines, {
        mean: Balance(
            found[mean.source,], found.get(mean, found[mean.source,]), found[mean.over]
        )
        for mean in compared
    }


def estimates_of(effects: Mapping[str, Estimate], data: Grouped) -> Estimates:
    influence = [effect.influence for effect in effects.values()]
    return Estimates(
        list(effects),
        np.array([effect.value for effect in effects.values()]),
        covariance(influence, data.weights, data.cluster),
    )


def _in_sample(answer: Answer, effects: Mapping[str, Estimate]) -> Estimates:
    question = answer.question
    usual = {effect: effects[name] for name, effect in question.effects.items()}
    asked = question.in_sample.values()
    return Estimates(
        list(question.in_sample),
        np.array([usual[effect].value for effect in asked]),
        np.diag([answer.sample_variance(effect, usual[effect]) for effect in asked]),
    )


def effect_record(
    answer: Answer,
    effects: Mapping[str, Estimate],
    means: ColumnMeans,
    store: CovariateStore,
    check: Adjustment,
    options: Options,
    notes: list[str],
) -> EffectRecord:
    question, outcome = answer.question, answer.data.responses[0]
    lines, by_mean = _totals(answer, store)
    plain = partial(answer.unadjusted, hc3=options.cov_type == "HC3")
    unadjusted = estimates_of(answer.effects(plain), answer.data)
    events = np.bincount(answer.data.group, np.nan_to_num(outcome.values)).astype(float)
    return EffectRecord(
        method=options.method,
        family=outcome.family.name,
        cov_type=options.cov_type,
        shown=list(question.shown),
        contrasts=[n for n, e in question.effects.items() if not isinstance(e, Mean)],
        augmented=estimates_of(effects, answer.data),
        ipw=estimates_of(answer.effects(answer.ipw), answer.data),
        regression={n: e.value for n, e in answer.effects(answer.regression).items()},
        outcome_bounds=(
            bool(np.nanmin(outcome.values) >= 0),
            bool(np.nanmax(outcome.values) <= 1),
        ),
        pairs=[_pair_record(pair, options, means) for pair in answer.pairs],
        weightings={
            estimand: [
                _weighted_group(answer, mean, means, by_mean[mean]) for mean in compared
            ]
            for estimand, compared in question.weightings.items()
        },
        in_sample=_in_sample(answer, effects),
        adjustment=check,
        adaptive=options.adaptive,
        notes=list(notes),
        influence=np.array([effects[name].influence for name in question.shown]),
        outcome=outcome.values,
        unadjusted=unadjusted,
        events=events if is_binary(outcome.values) else None,
        lines=lines,
    )
