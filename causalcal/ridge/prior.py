"""Independent normal priors, and the evidence iteration for their variances (MacKay 1992)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma

from causalcal._types import Floats, Ints

# Of a variance, the least share that one round leaves.
_LEAST_LEFT = 1e-4
# The first guess at a kind's usual variance counts as so many coefficients.
_WORTH_OF_GUESS = 4.0


@dataclass(frozen=True)
class Prior:
    """Each array has a value for each coefficient.

    Coefficients with the same number in `ties` have one variance. It is drawn towards that
    which is usual in its kind, as if by `firmness` more coefficients. A firmness of 0 means
    that the variance is not learnt.
    """

    variances: Floats
    ties: Ints
    kinds: Ints
    firmness: Floats

    @classmethod
    def joined(cls, parts: Sequence["Prior"]) -> "Prior":
        return cls(
            np.concatenate([part.variances for part in parts]),
            np.concatenate([part.ties for part in parts]),
            np.concatenate([part.kinds for part in parts]),
            np.concatenate([part.firmness for part in parts]),
        )

    def first(self, count: int) -> "Prior":
        """That of so many of the coefficients."""
        own = slice(count)
        return Prior(
            self.variances[own], self.ties[own], self.kinds[own], self.firmness[own]
        )

    def updated(
        self, coefficients: Floats, posterior: Floats, guess: Floats
    ) -> "Prior":
        """After a fit with these coefficients, and these `posterior` variances.

        `guess` has the variances that the iteration began with.
        """
        # How far the data, and not the prior, determine each coefficient.
        used = np.clip(1 - posterior / self.variances, 1e-9, 1)
        squares, totals, counts = (
            np.bincount(self.ties, values)[self.ties]
            for values in (coefficients**2, used, np.ones(len(used)))
        )
        logs = np.log(squares / totals + _LEAST_LEFT * self.variances)
        # The logarithm of a mean of squares falls short of that of their variance by this.
        logs += np.log(counts / 2) - digamma(counts / 2)
        variances = self.variances.copy()
        for kind in np.unique(self.kinds[self.firmness > 0]):
            own = self.kinds == kind
            evidence = np.append(logs[own], np.log(guess[own][0]))
            worth = np.append(used[own] / counts[own], _WORTH_OF_GUESS)
            usual = np.exp(np.average(evidence, weights=worth))
            firmness = self.firmness[own]
            variances[own] = (squares[own] + firmness * usual) / (
                totals[own] + firmness
            )
        return replace(self, variances=variances)
