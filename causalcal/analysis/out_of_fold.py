"""Each row's effect, by a model that was fitted to other rows."""

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.design.dataset import Dataset
from causalcal.solvers.growth.extension import with_all_added
from causalcal.solvers.lasso.losses import LOSSES
from causalcal.storage.records import FitRecord, Record, required


def effects_on(data: Dataset, record: Record) -> Floats:
    """The `record` is of some of the rows, so its columns are among theirs, by name."""
    part, weights = record.data.design, data.sampling.weights
    whole = with_all_added(data.design, [part], weights)
    numbers = {name: j for j, name in enumerate(whole.names)}

    def combined(indices: Ints, slopes: Floats, centres: Floats) -> Floats:
        places = np.array([numbers[part.names[j]] for j in indices], dtype=np.intp)
        standardized = np.zeros(len(whole.names))
        standardized[places] = slopes * whole.scale[places]
        shift = slopes @ (whole.mean[places] - centres)
        return required(whole.stored).columns.predictor(standardized) + shift

    logits = [
        logit.intercept + combined(logit.indices, logit.slopes, logit.centres)
        for logit in part.encoder.logits
    ]
    none_missing = np.zeros(len(weights), dtype=bool)
    bends = [b.values(logits[b.covariate], none_missing) for b in part.encoder.bends]
    first_bend = len(part.names) - len(bends)

    def predicted(fit: FitRecord) -> Floats:
        used, plain = fit.indices, fit.indices < first_bend
        slopes, centres = fit.coefficients[1:] / part.scale[used], part.mean[used]
        eta = fit.coefficients[0] + combined(used[plain], slopes[plain], centres[plain])
        for j in np.flatnonzero(~plain):
            eta += slopes[j] * (bends[used[j] - first_bend] - centres[j])
        return LOSSES[fit.loss].mean(eta)

    control, treated = map(predicted, required(record.analysis).between_arms)
    return treated - control
