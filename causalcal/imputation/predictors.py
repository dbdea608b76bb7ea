"""What the imputation models predict from: the study's roles, and the other covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from causalcal._types import Bools, Floats, Ints
from causalcal.design.dataset import Dataset
from causalcal.imputation.variables import Variable, number_coding, standardized

MOST_COLUMNS, _MOST_SQUARES, _MOST_CLASSES = 500, 10, 100
# Prior variances, for a standardized response. An outcome's coefficient is large if the other
# covariates predict it well. That of an indicator is also the doubt about an arm with no value.
_OF_OUTCOME, _OF_INDICATOR, _LEARNT = 25.0, 1.0, 0.0


@dataclass(frozen=True)
class Known:
    """What a question knows of each row, beside its covariates.

    The `outcomes` are NaN where lost. An arm is divided by the `splits` where the rows
    allow, `classes` are only predictors, and each of the `units` is one person or place.
    """

    arms: Ints
    outcomes: Sequence[Floats]
    splits: Sequence[Ints] = ()
    classes: Sequence[Ints] = ()
    units: Ints | None = None

    @property
    def lost(self) -> Bools:
        return np.isnan(self.outcomes[0])


def nests_of(data: Dataset, known: Known) -> list[Ints]:
    """The ways in which rows belong together, the coarsest first."""
    nests = data.sampling.stratum, data.sampling.cluster, known.units
    return [
        np.unique(nest, return_inverse=True)[1] for nest in nests if nest is not None
    ]


@dataclass(frozen=True)
class Predictors:
    """`matrix` has a row for each of the data's, and 0 in the variables' `blocks` of columns.

    A column whose prior variance is 0 has it learnt.
    """

    matrix: Floats
    variances: Floats
    blocks: list[slice]
    of_outcomes: Bools
    # The design's complete columns for which there was no room.
    left_out: int


def _indicators(codes: Ints) -> Floats:
    levels = np.unique(codes)
    return 1.0 * (codes[:, None] == levels[: len(levels) * (len(levels) > 1)])


def means_in(groups: Ints, columns: Floats) -> Floats:
    return pd.DataFrame(columns).groupby(groups).transform("mean").to_numpy()


def _outcome_columns(known: Known) -> Floats:
    """Less their means in each arm, and 0 where they were lost."""
    columns = []
    for values in known.outcomes:
        _, codes, counts = found = np.unique(
            values[~known.lost], return_inverse=True, return_counts=True
        )
        columns.append(number_coding(found[0], counts)[codes])
    seen = np.hstack(columns)
    whole = np.zeros((len(known.arms), seen.shape[1]))
    whole[~known.lost] = seen - means_in(known.arms[~known.lost], seen)
    return whole


def _complete_columns(
    data: Dataset, variables: Sequence[Variable], roles: Floats
) -> tuple[Floats, int]:
    """The design's that read no incomplete variable, and how many there was no room for.

    Those go first that are most correlated with a role or a variable. The leading ones have
    their squares too, since a fit may find that they bend.
    """
    incomplete = {v.name for v in variables if v.missing.any()}
    reads = data.design.encoder.variables_in(range(len(data.design.names)))
    complete = np.flatnonzero([incomplete.isdisjoint(names) for names in reads])
    coded = [v.coding[v.codes] * ~v.missing[:, None] for v in variables]
    targets = standardized(np.hstack([roles, *coded])).T
    relevance = np.max([np.abs(data.columns.gradient(row)) for row in targets], axis=0)
    chosen = complete[np.argsort(-relevance[complete], kind="stable")][:MOST_COLUMNS]
    columns = standardized(data.columns.columns(chosen, slice(None))[1:].T)
    varied = (column for column in columns.T if len(np.unique(column[:1000])) > 4)
    squares = [
        standardized(np.clip(column, -3, 3) ** 2)
        for column, _ in zip(varied, range(_MOST_SQUARES), strict=False)
    ]
    return np.column_stack([columns, *squares]), len(complete) - len(chosen)


def predictors_of(
    data: Dataset, known: Known, variables: Sequence[Variable]
) -> Predictors:
    outcomes, arms = _outcome_columns(known), _indicators(known.arms)
    complete, left_out = _complete_columns(data, variables, np.hstack([outcomes, arms]))
    by_arm = (arms[:, 1:, None] * outcomes[:, None, :2]).reshape(len(arms), -1)
    # Each part has its columns, their prior variance, and whether they come from an outcome.
    parts = [
        (np.ones((len(arms), 1)), _OF_OUTCOME, False),
        (outcomes, _OF_OUTCOME, True),
        (by_arm, _OF_INDICATOR, True),
        (arms, _OF_INDICATOR, False),
        (_indicators(known.lost.astype(np.intp)), _OF_INDICATOR, False),
        (complete, _LEARNT, False),
    ]
    sampling = data.sampling
    for codes in (*known.splits, *known.classes, sampling.stratum):
        if codes is not None and len(np.unique(codes)) <= _MOST_CLASSES:
            parts.append((standardized(_indicators(codes)), _LEARNT, False))
    for weights in (sampling.weights, data.exposure):
        if weights is not None and np.ptp(logs := np.log(weights)) > 1e-9:
            parts.append((standardized(logs[:, None]), _OF_INDICATOR, False))
    for nest in nests_of(data, known):
        means = means_in(nest, np.hstack([outcomes[:, :2], arms[:, 1:]]))
        parts.append((standardized(means), _OF_INDICATOR, False))
    blocks, start = [], sum(columns.shape[1] for columns, *_ in parts)
    for variable in variables:
        blocks.append(slice(start, start := start + variable.coding.shape[1]))
        parts.append((np.zeros((len(arms), variable.coding.shape[1])), _LEARNT, False))
    columns, variances, of_outcomes = zip(*parts, strict=True)
    widths = [part.shape[1] for part in columns]
    return Predictors(
        np.ascontiguousarray(np.hstack(columns)),
        np.repeat(variances, widths),
        blocks,
        np.repeat(of_outcomes, widths),
        left_out,
    )
