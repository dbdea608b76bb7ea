"""Whether a response has many small effects that need adjusting for, and their fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.analysis.joint_columns import observed_in, overshooting
from causalcal.data.sampling import Sampling
from causalcal.design.columns.standardized import Standardized
from causalcal.inference.analysis import Analysis
from causalcal.solvers.lasso.losses import FAMILIES, POISSON
from causalcal.solvers.ridge.posterior import Observed
from causalcal.solvers.ridge.small_effects import (
    CLEAR_Z,
    FEWEST_COLUMNS,
    SmallEffects,
    VarianceComponent,
    gram_at,
    remainder,
    retained_share,
)
from causalcal.solvers.ridge.spectrum import ResidualGram
from causalcal.solvers.ridge.strong_columns import (
    bonferroni_bar,
    fit_freely,
    strong_columns,
)

# The correlation to allow for, between the slopes and the imbalance that is not chance.
_CORRELATION = 0.5
# They are fitted if the bias could be so many standard errors, on a z of at least the second.
_LEAST_BIAS, _LEAST_Z = 0.3, 0.5
# Or, for precision alone, if they clearly explain so much of what the noise does.
_LEAST_SIGNAL = 0.1
# Or if they lean with the imbalance by this z.
_LEANING_Z = 2.0


@dataclass(frozen=True)
class Slopes:
    """A response's columns that are `strong` by themselves, and the fit of all the others."""

    strong: Ints
    small: SmallEffects | None
    # The z of the others' slopes along the imbalance.
    leaning: float = 0.0


def _group_residuals(
    analysis: Analysis, columns: Standardized, given: Ints
) -> list[Floats]:
    """Each group's indicator, less its least squares fit. Of two groups, one says it all."""
    groups, weights = analysis.groups, analysis.sampling.weights
    count, found = len(groups.names), []
    for group in range(count == 2, count):
        member = Observed(
            FAMILIES["gaussian"], groups.indicator(group), weights / weights.mean()
        )
        found.append(member.values - fit_freely(columns, given, member).eta)
    return found


def _systematic_share(
    analysis: Analysis, gram: ResidualGram, residuals: Sequence[Floats], probes: Floats
) -> float:
    """The share of the columns' squared imbalance that chance does not account for.

    No column counts for more than a Bonferroni bar, so that a few instruments do not decide it.
    """
    sampling, count = analysis.sampling, len(gram.many)
    pulls = [sampling.weights * residual for residual in residuals]
    by_probe = [
        [sampling.units.squares(pull * mixture) for pull in pulls]
        for mixture in map(gram.residuals, probes)
    ]
    chance = np.mean(by_probe, axis=0)
    seen = sum(
        np.minimum(
            gram.totals(pull) ** 2, bonferroni_bar(count) * variance / count
        ).sum()
        for pull, variance in zip(pulls, chance, strict=True)
    )
    return max(1 - chance.sum() / seen, 0) if seen else 0.0


def _is_worth_fitting(component: VarianceComponent, count: int, share: float) -> bool:
    """The bias is what a ridge that predicts well would leave, in standard errors."""
    signal, units = component.signal, component.units
    imbalance = count * share / (1 - share)
    bias = _CORRELATION * np.sqrt(signal * imbalance) / (1 + signal * units / count)
    if component.z >= CLEAR_Z and signal >= _LEAST_SIGNAL:
        return True
    return component.z >= _LEAST_Z and bias >= _LEAST_BIAS


def _leaning(
    sampling: Sampling, gram: ResidualGram, scores: Floats, residuals: Floats
) -> float:
    """The z of a response's `scores` along the mixture of columns that tells a group apart."""
    along = scores * gram.residuals(gram.totals(sampling.weights * residuals))
    variance = sampling.units.squares(along)
    return abs(float(along.sum())) / np.sqrt(variance) if variance > 0 else 0.0


def _small_effects(
    analysis: Analysis,
    gram: ResidualGram,
    eta: Floats,
    observed: Observed,
    known: Floats | float,
    residuals: Sequence[Floats],
    z: float,
) -> SmallEffects | None:
    """Slopes that are too faint to show by their size may show by `z`, their leaning."""
    sampling, count = analysis.sampling, len(gram.many)
    least = (z / _CORRELATION) ** 2 if z > _LEANING_Z else 0.0
    if (rest := remainder(gram, eta, observed, known, least)) is None:
        return None
    share = _systematic_share(analysis, gram, residuals, rest.probes)
    if not (least or _is_worth_fitting(rest.component, count, share)):
        return None
    if rest.component.z >= CLEAR_Z:
        # A share below its own standard error is no proof that the biases cancel.
        share = max(share, np.sqrt(2 / count))
    weak_ridge = rest.component.ridge / (1 + share * count)
    return SmallEffects(
        rest, weak_ridge, retained_share(rest, residuals, sampling.units)
    )


def _offered(analysis: Analysis, number: int, sample: Ints) -> Ints:
    """The formula's columns that have a penalty, and may have a slope."""
    data, barred = analysis.data, analysis.kept.columns
    if analysis.responses[number].family is POISSON:
        fitted = np.isin(analysis.groups.codes[sample], analysis.varying_arms(number))
        if not fitted.all():
            barred = np.append(
                barred, overshooting(analysis, data.columns, sample[fitted], sample)
            )
    return np.setdiff1d(np.arange(data.stored.formula_columns.n_columns), barred)


def _effect_columns(analysis: Analysis, arms: Sequence[int]) -> list[Floats]:
    """The indicator of each arm but the first, and any effect's columns within each arm.

    The small effects must leave these alone, or balancing them would shrink the effect.
    """
    members = list(map(analysis.groups.indicator, arms))
    products = (member * column for column in analysis.along for member in members)
    return members[1:] + [product for product in products if np.ptp(product)]


def find_slopes(
    analysis: Analysis,
    number: int,
    sample: Ints,
    first: Slopes | None = None,
    known: Floats | float = 0.0,
) -> Slopes:
    """For a response, of whose eta a part is `known`. `sample` has the rows that were searched.

    The arms and the kept, added and strong columns have no penalty. What a `first` fit found
    stands: terms that were chosen since may have taken up a part of the small effects.
    """
    data, arms = analysis.data, analysis.varying_arms(number)
    offered = _offered(analysis, number, sample)
    if len(offered) < FEWEST_COLUMNS:
        return Slopes(offered[:0], None)
    observed, columns = observed_in(analysis, number, arms)[0], data.columns
    formula = data.stored.formula_columns
    if arms[1:]:
        members = formula.raw.like(_effect_columns(analysis, arms))
        columns = columns.beside(Standardized.under(members, analysis.sampling.weights))
    given = np.append(
        analysis.kept.columns, np.arange(formula.n_columns, columns.n_columns)
    )
    if first is None:
        first = Slopes(strong_columns(columns, given, offered, observed), None)
    strong = first.strong
    if len(many := np.setdiff1d(offered, strong)) < FEWEST_COLUMNS:
        return Slopes(strong, None)
    gram, eta = gram_at(columns, np.append(given, strong), many, observed, known)
    residuals = _group_residuals(
        analysis, columns, np.append(analysis.kept.columns, strong)
    )
    scores = observed.scores(eta)
    z = max(
        first.leaning,
        *(
            _leaning(analysis.sampling, gram, scores, residual)
            for residual in residuals
        ),
    )
    return Slopes(
        strong, _small_effects(analysis, gram, eta, observed, known, residuals, z), z
    )
