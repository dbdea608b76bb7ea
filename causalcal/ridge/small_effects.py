"""The weights that balance many columns which each matter a little.

A ridge that predicts well still leaves each column a little unadjusted. If the slopes lean the
same way as the imbalance, those biases add up. So an estimate takes one more Newton step,
towards the fit with a far weaker ridge. That is the same as adding weights which close its gaps
in those columns (Athey, Imbens and Wager 2018).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.data.sampling import Units
from causalcal.ridge.remainder import Remainder
from causalcal.ridge.spectrum import INTEGRATED, SOLVED

_LEAST_RETAINED = 0.02


@dataclass(frozen=True)
class Closing:
    """What balancing the columns does to an estimate.

    `weights` are what each row's response gains. `bias` is what one prior standard deviation of
    each slope would still leave.
    """

    shift: float
    weights: Floats
    bias: Floats


@dataclass(frozen=True)
class SmallEffects:
    """`retained` is the share of the noise's variance that their fit leaves in residuals."""

    remainder: Remainder
    # The ridge for balancing.
    weak_ridge: float
    retained: float

    @property
    def indices(self) -> Ints:
        return self.remainder.gram.many

    def close(self, pull: Floats) -> Closing:
        """For an estimate whose derivative in their part of eta is `pull`.

        With g = X' pull and A = G + ridge I, it moves by g'A^-1 (scores - ridge slopes), and
        the gaps that remain are ridge A^-1 g.
        """
        ridge, rest, fit = self.weak_ridge, self.remainder, self.remainder.fit
        along = fit.gram.expand(fit.gram.totals(pull), ridge, SOLVED).power(ridge, -1)
        return Closing(
            shift=float(along @ (fit.scores - ridge * fit.slopes)),
            weights=rest.observed.weights * fit.gram.residuals(along),
            bias=np.sqrt(rest.component.noise * ridge) * along,
        )


def retained_share(rest: Remainder, contrasts: Sequence[Floats], units: Units) -> float:
    """One less the leverage, on average over the units as the `contrasts` weight their rows."""
    gram, ridge, absorbed = rest.fit.gram, rest.component.ridge, 0.0
    pulls = [contrast * gram.information for contrast in contrasts]
    for probe in rest.probes:
        move = gram.residuals(gram.expand(probe, ridge, INTEGRATED).power(ridge, -0.5))
        absorbed += sum(units.squares(pull * move) for pull in pulls) / len(rest.probes)
    whole = sum(
        float(pull @ contrast) for pull, contrast in zip(pulls, contrasts, strict=True)
    )
    return max(1 - absorbed / whole, _LEAST_RETAINED)
