"""What one kind of result has and another lacks, with what to write in its place."""

from typing import TYPE_CHECKING, Any

from causalcal.errors import InputError

SENSITIVITY = ("sensitivity", "tipping_point", "e_value", "plot_sensitivity")


class NotOffered(InputError, AttributeError):
    """It is an `AttributeError` too, so that `hasattr` says no."""


class Refusing:
    def _refusal(self, name: str) -> str | None:
        """The message for an attribute that a user may well expect here."""
        return None

    # A type checker would take any attribute for one that exists.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if message := self._refusal(name):
                raise NotOffered(message)
            return object.__getattribute__(self, name)
