"""The results of `InstrumentedEffect`."""

from causalcal.inference.weak_instrument import on_the_robust_set, robust_set
from causalcal.present.wording import Wording
from causalcal.results import sensitivity
from causalcal.results.analysis import AnalysisResults
from causalcal.storage.records import required


class InstrumentedResults(AnalysisResults, kind="instrumented effect"):
    """The instrument's effects on the outcome and on the treatment, and their ratio.

    The arms of the diagnostics are the instrument's two values, and the encouraged stand as the
    treated. `propensity` and `outcome` are keyed by (value, response), where the response is
    the outcome's or the treatment's name.
    """

    _lacks = sensitivity.METHODS

    def _instead_of(self, name: str) -> str:
        instrument, encouraged = required(self._data.instrument)
        return (
            f"{name}() is not given for the LATE, which is 0 just when the ITT is. For hidden "
            "confounding of the instrument, fit the ITT as a TreatmentEffect with "
            f"treatment={instrument!r} and treated={encouraged!r}, leaving "
            f"{self._responses[1]!r} out of the covariates, and call {name}() on that."
        )

    @property
    def _headline(self) -> list[str]:
        return ["LATE", "ITT", "compliers"]

    @property
    def _unadjusted(self) -> dict[str, str]:
        return {"unadjusted[ITT]": "ITT"}

    @property
    def _responses(self) -> list[str]:
        return [self._data.response, required(self._data.treatment)[0]]

    def _axis(self, effect: str, scale: str, outcome: str) -> str:
        if effect == "compliers":
            return "Share of people"
        return super()._axis(effect, scale, outcome)

    def robust_interval(self, alpha: float = 0.05) -> list[tuple[float, float]]:
        """The LATE's interval that survives a weak instrument.

        It has every theta for which a test does not reject ITT = theta * compliers.

        Parameters
        ----------
        alpha : float
            It has level 1 - `alpha`.

        Returns
        -------
        list of (lower, upper)
            One piece. If the instrument may move no one, two rays or the whole line.
        """
        return robust_set(self._params, alpha)

    def _wording(self) -> Wording:
        name, encouraged = required(self._data.instrument)
        return Wording(
            "Instrumented Effect Results",
            [
                "ITT is the instrument's effect on the outcome",
                "compliers is the share whom it moves to take the treatment",
                "LATE is ITT / compliers, the treatment's average effect on them",
            ],
            "a valid instrument (one that is unconfounded given the covariates, acts only "
            "through the treatment, and turns no one away from it), overlap between its values",
            header=[("Instrument", name), ("Encouraged label", encouraged)],
            tests=[on_the_robust_set(self._params)],
            counts={f"Rows, {arm}": rows for arm, rows in self._data.groups.items()},
            family="binomial",
        )
