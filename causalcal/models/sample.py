"""A study bound to one frame: its data, each row's arm, and what became of each row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from causalcal.checks.copies import warn_of_copies
from causalcal.checks.long_data import warn_of_long_data
from causalcal.checks.parts import warn_of_parts
from causalcal.checks.repeats import warn_of_repeats
from causalcal.design.dataset import Dataset
from causalcal.imputation.predictors import Known
from causalcal.inference.analysis import Groups, Response
from causalcal.solvers.lasso.losses import Family


@dataclass(frozen=True)
class Sample:
    """`roles` are the columns that a summary names, as `DataRecord` has them."""

    data: Dataset
    arms: Groups
    responses: Sequence[Response]
    roles: Mapping[str, Any]

    def take(self, rows: Any, data: Dataset) -> Self:
        """Some rows, such as a subgroup's or those that trimming leaves, and their `data`."""
        responses = [replace(each, values=each.values[rows]) for each in self.responses]
        return replace(self, data=data, arms=self.arms.take(rows), responses=responses)

    def known(self) -> Known:
        """What an imputation model must have. A second response is a treatment taken."""
        outcome, *taken = (response.values for response in self.responses)
        splits = [values.astype(np.intp) for values in taken]
        return Known(self.arms.codes, [outcome, *taken], splits)


def outcome_of(data: Dataset, family: Family) -> Response:
    """The outcome of a question, which no covariate may repeat."""
    values = data.outcome(family.name)
    warn_of_copies(data, values)
    warn_of_parts(data, values)
    warn_of_long_data(data, values)
    warn_of_repeats(data, values)
    return Response(data.response.name, family, data.per_exposure(values))
