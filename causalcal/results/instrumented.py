"""The results of `InstrumentedEffect`."""

import math
from dataclasses import replace

import pandas as pd

from causalcal.results import wald
from causalcal.results.balance_tables import between_arms
from causalcal.results.base import by_row
from causalcal.results.estimated import EstimateResults
from causalcal.results.refusals import SENSITIVITY
from causalcal.results.wording import Wording
from causalcal.storage.records import About


class InstrumentedResults(EstimateResults, kind="instrumented effect"):
    """The instrument's effects on the outcome and on the treatment, and their ratio.

    The arms of the diagnostics are the instrument's two values. `propensity` and `outcome`
    are keyed by (value, response), where the response is the outcome's or the treatment's name.
    """

    @property
    def _headline(self) -> list[str]:
        return ["LATE", "ITT", "compliers"]

    @property
    def _unadjusted(self) -> dict[str, str]:
        return {"unadjusted[ITT]": "ITT"}

    @property
    def _scored(self) -> About:
        name, encouraged = self._about.roles["instrument"]
        return replace(self._about, response=name, treatment=(name, encouraged))

    @property
    def _responses(self) -> list[str]:
        return [self._about.response, by_row(self._about.treatment)[0]]

    def _refusal(self, name: str) -> str | None:
        if name not in SENSITIVITY:
            return None
        instrument, encouraged = self._about.roles["instrument"]
        return (
            f"{name}() is not given for the LATE, which is 0 just when the ITT is. For hidden "
            "confounding of the instrument, fit the ITT as a TreatmentEffect with "
            f"treatment={instrument!r} and treated={encouraged!r}, leaving "
            f"{self._responses[1]!r} out of the covariates, and call {name}() on that."
        )

    def _axis(self, effect: str, outcome: str) -> str:
        return (
            "Share of people"
            if effect == "compliers"
            else super()._axis(effect, outcome)
        )

    def robust_interval(self, alpha: float = 0.05) -> list[tuple[float, float]]:
        """The LATE's interval that survives a weak instrument, as (lower, upper) pieces.

        It has every theta for which a test does not reject ITT = theta * compliers. If the
        instrument may move no one, that is two rays or the whole line.
        """
        names, square = ["ITT", "compliers"], wald.critical(alpha, self._df) ** 2
        (itt, share), variance = self.params[names], self._covariance(names).to_numpy()
        # The values at which a theta^2 - 2 b theta + c is at most 0.
        a = float(share**2 - square * variance[1, 1])
        b = float(itt * share - square * variance[0, 1])
        c = float(itt**2 - square * variance[0, 0])
        if a <= 0 and b * b <= a * c:
            return [(-math.inf, math.inf)]
        if a == 0:
            return [(c / b / 2, math.inf) if b > 0 else (-math.inf, c / b / 2)]
        root = math.sqrt(max(b * b - a * c, 0))
        low, high = sorted(((b - root) / a, (b + root) / a))
        return [(low, high)] if a > 0 else [(-math.inf, low), (high, math.inf)]

    def balance(
        self, estimand: str | None = None, *, all_levels: bool = False
    ) -> pd.DataFrame:
        """The table of two arms, in which the encouraged stand as the treated.

        `all_levels=True` adds the levels that have no column, such as reference levels.
        """
        others, encouraged = self._weighting(estimand)
        scale = self._scale.with_levels(self.design, all_levels)
        return between_arms(scale, others.balance, encouraged.balance)

    def _wording(self) -> Wording:
        name, encouraged = self._about.roles["instrument"]
        pieces = " and ".join(f"{a:.4g} to {b:.4g}" for a, b in self.robust_interval())
        return Wording(
            "Instrumented Effect Results",
            [
                "ITT is the instrument's effect on the outcome",
                "compliers is the share whom it moves to take the treatment",
                "LATE is ITT / compliers, the treatment's average effect on them",
            ],
            "that the instrument is unconfounded given the covariates, acts only through the "
            "treatment and turns no one away from it, overlap between its values",
            header=[("Instrument", name), ("Encouraged label", encouraged)],
            findings=[
                f"The LATE's 95% interval that survives a weak instrument is {pieces}."
            ],
            counts={f"Rows, {arm}": rows for arm, rows in self._about.groups.items()},
            family="binomial",
        )
