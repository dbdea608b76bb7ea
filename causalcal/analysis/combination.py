"""The effects of several subgroups, each fitted by itself, as one set of estimates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from causalcal.data.sampling import Sampling
from causalcal.inference.analysis import Groups
from causalcal.inference.estimates import stack
from causalcal.storage.records import EffectsRecord, Record, Trimming, required


def side_by_side(
    members: Sequence[Record], groups: Groups, sampling: Sampling, effect: str
) -> EffectsRecord:
    """Only clusters that span subgroups make their effects covary."""
    lines, parts = [np.zeros_like(sampling.weights) for _ in members], []
    bias: list[float] = []
    for k, member in enumerate(members):
        own, rows = required(member.effects), groups.codes == k
        # On all rows, it must give the variance that the subgroup has by itself.
        correction = (
            required(member.data.rows).sampling.correction / sampling.correction
        )
        scale = np.sqrt(correction) / sampling.weights[rows].sum()
        lines[k][rows] = scale * required(own.influence)[own.shown.index(effect)]
        parts.append(own.estimates.one(effect, f"{effect}[{groups.names[k]}]"))
        bias.append(own.bias_variance.get(effect, 0.0))
    influence = np.vstack(lines)
    covariance = sampling.covariance(influence) + np.diag(bias)
    estimates = replace(stack(parts), covariance=covariance)
    by_name = {
        name: own for name, own in zip(estimates.names, bias, strict=True) if own
    }
    return EffectsRecord(estimates, estimates.names, own.cov_type, influence, by_name)


def trimming_of(
    members: Sequence[Record], groups: Groups, index: pd.Index
) -> Trimming | None:
    """The rows that any subgroup left out."""
    trimmed = np.zeros_like(groups.codes, dtype=bool)
    for k, member in enumerate(members):
        if member.trimming is None:
            return None
        trimmed[groups.codes == k] = required(member.trimming.trimmed)
    return Trimming(
        int(trimmed.sum()), index, trimmed, required(members[0].trimming).asked
    )
