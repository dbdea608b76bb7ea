"""What the first imputation's searches chose, so that the others need not search."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import joblib

from causalcal.inference.analysis import Analysis


def _identity(analysis: Analysis) -> str:
    """The same for two imputations, unless they differ in their rows or levels."""
    covariates = analysis.data.stored.covariates.metadata
    return joblib.hash(
        (
            analysis.groups.codes.tobytes(),
            [response.values.tobytes() for response in analysis.responses],
            repr([(covariate.name, covariate.levels) for covariate in covariates]),
        )
    )


@dataclass(frozen=True)
class Choices:
    """Only one fit `is_first`, so no result depends on the order in which the others run."""

    is_first: bool = False
    made: dict[tuple[str, Hashable], Any] = field(default_factory=dict)

    def keep(self, analysis: Analysis, question: Hashable, answer: Any) -> None:
        if self.is_first:
            self.made[_identity(analysis), question] = answer

    def earlier(self, analysis: Analysis, question: Hashable) -> Any:
        """None unless the first imputation had that question, for the same rows."""
        if self.is_first or not self.made:
            return None
        return self.made.get((_identity(analysis), question))
