"""The analyses of several subgroups as one record."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from causalcal._types import Floats
from causalcal.inference.adjustment import Adjustment
from causalcal.inference.estimates import covariance
from causalcal.models.groups import Groups
from causalcal.reading.dataset import Dataset
from causalcal.results.base import by_row
from causalcal.storage.records import Estimates, Subgroup, SubgroupsRecord


def _influence(
    parts: Sequence[Subgroup], groups: Groups, data: Dataset, effect: str
) -> Floats:
    """On all rows. Each is scaled to give the variance that its subgroup has by itself."""
    influence = np.zeros((len(parts), len(data.index)))
    for k, part in enumerate(parts):
        rows, record = groups.codes == k, part.record
        scale = 1 / data.weights[rows].sum()
        if data.cluster is not None and (own := part.about.clusters):
            scale *= np.sqrt((1 - 1 / (data.cluster.max() + 1)) / (1 - 1 / own))
        influence[k, rows] = (
            scale * by_row(record.influence)[record.shown.index(effect)]
        )
    return influence


def _check(parts: Sequence[Subgroup], names: Sequence[str], effect: str) -> Adjustment:
    checks = [by_row(part.record.adjustment) for part in parts]
    rows = [
        (check, name, j)
        for check, name in zip(checks, names, strict=True)
        for j, own in enumerate(check.effects)
        if own == effect
    ]
    rows.sort(key=lambda row: (not row[0].fails[row[2]], -abs(row[0].relative[row[2]])))

    def column(field: str, kind: type = float) -> np.ndarray:
        return np.array([getattr(check, field)[j] for check, _, j in rows], kind)

    return Adjustment(
        [check.covariates[j] for check, _, j in rows],
        [name for _, name, _ in rows],
        column("shift"),
        column("relative"),
        column("z_outcome"),
        column("z_propensity"),
        column("fails", bool),
    )


def side_by_side(
    parts: list[Subgroup], groups: Groups, data: Dataset, effect: str, notes: list[str]
) -> SubgroupsRecord:
    """Only clusters that span subgroups make their effects covary."""
    records, names = (
        [part.record for part in parts],
        [f"{effect}[{n}]" for n in groups.names],
    )
    influence = _influence(parts, groups, data, effect)

    def values(sources: list[Estimates]) -> Floats:
        return np.array([own.values[own.names.index(effect)] for own in sources])

    ipw = [record.ipw for record in records]
    nominal = block_diag(*(own.errors([effect])[effect] ** 2 for own in ipw))
    joint = covariance(influence, data.weights, data.cluster)
    return SubgroupsRecord(
        method=records[0].method,
        family=records[0].family,
        cov_type=records[0].cov_type,
        shown=names,
        contrasts=names,
        augmented=Estimates(
            names, values([record.augmented for record in records]), joint
        ),
        ipw=Estimates(names, values(ipw), nominal),
        regression={
            n: r.regression[effect] for n, r in zip(names, records, strict=True)
        },
        outcome_bounds=(
            all(record.outcome_bounds[0] for record in records),
            all(record.outcome_bounds[1] for record in records),
        ),
        pairs=[],
        weightings={},
        in_sample=None,
        adjustment=_check(parts, names, effect),
        adaptive=records[0].adaptive,
        notes=list(notes),
        influence=influence,
        outcome=None,
        unadjusted=None,
        events=None,
        lines=None,
        parts=parts,
    )
