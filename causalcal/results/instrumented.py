"""The results of `InstrumentedEffect`."""

from dataclasses import replace

from causalcal.inference.weak_instrument import robust_set
from causalcal.notes import Text
from causalcal.present.descriptions import Effect, Facts, Title, Wording
from causalcal.present.plain_words import PlainWords
from causalcal.results import sensitivity
from causalcal.results.analysis import AnalysisResults
from causalcal.storage.records import Record, required


class InstrumentedResults(AnalysisResults, kind="instrumented effect"):
    """The instrument's effects on the outcome and on the treatment, and their ratio.

    The arms of the diagnostics are the instrument's two values, and the encouraged stand as the
    treated. `propensity` and `outcome` are keyed by (value, response), where the response is
    the outcome's or the treatment's name.
    """

    def _instead_of(self, name: str) -> str | None:
        if name not in sensitivity.METHODS:
            return None
        instrument, encouraged = required(self._data.instrument)
        return (
            f"{name}() is not given for the LATE, which is 0 just when the ITT is. For hidden "
            "confounding of the instrument, fit the ITT as a TreatmentEffect with "
            f"treatment={instrument!r} and treated={encouraged!r}, leaving "
            f"{self._responses[1]!r} out of the covariates, and call {name}() on that."
        )

    @property
    def _checked(self) -> list[str]:
        return ["LATE", "ITT", "compliers"]

    def _describe(self, measure: str) -> list[Effect]:
        return [
            self._effect("ITT", "Effect of the instrument (ITT)"),
            self._effect("compliers", "Share of compliers", unit="share"),
            self._effect(
                "LATE",
                "Effect in the compliers (LATE)",
                population="those whom the instrument moves",
                quotient=lambda: self._params,
            ),
            self._unadjusted(
                "unadjusted[ITT]", "ITT", Text(" (", Title("ITT", "ITT"), ")")
            ),
        ]

    def _facts_as_a_subgroup(self) -> Facts | None:
        """The unadjusted ITT would be read as an unadjusted LATE."""
        return replace(required(self._facts()), unadjusted={})

    @property
    def _responses(self) -> list[str]:
        return [self._data.response, required(self._data.treatment)[0]]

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

    def _wording(self, whole: Record, label: PlainWords) -> Wording:
        usual, (name, encouraged) = (
            super()._wording(whole, label),
            required(self._data.instrument),
        )
        return replace(
            usual,
            title="Instrumented Effect Results",
            header=[
                *usual.header,
                ("Instrument", name),
                ("Encouraged label", encouraged),
            ],
            meanings=[
                "ITT is the instrument's effect on the outcome",
                "compliers is the share whom it moves to take the treatment",
                "LATE is ITT / compliers, the treatment's average effect on them",
            ],
            assumes="a valid instrument (one that is unconfounded given the covariates, acts "
            "only through the treatment, and turns no one away from it), overlap between its "
            "values",
            estimand="the average effect in the compliers (LATE)",
            asked=[
                f"The instrument was {label(name)}, and the estimate is the ratio of its "
                "adjusted effects on the outcome and on the treatment."
            ],
            outcome_model=[
                *usual.outcome_model,
                "The treatment was fitted likewise, and the arms were the instrument's values.",
            ],
            counts={f"Rows, {arm}": rows for arm, rows in whole.data.groups.items()},
            family="binomial",
            axes={("share", "difference"): "Share of people"},
        )
