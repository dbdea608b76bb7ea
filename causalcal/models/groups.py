"""The groups that a question splits the rows into."""

from dataclasses import dataclass
from typing import Any

from causalcal._types import Bools, Ints


@dataclass(frozen=True)
class Groups:
    """The groups' names, and each row's group by number."""

    names: tuple[str, ...]
    codes: Ints
    # The user's labels, if the groups do not go by number, and what a message then calls each.
    labels: tuple[Any, ...] = ()
    phrases: tuple[str, ...] = ()
    # Those that may have too few rows to search for a penalty.
    minor: tuple[int, ...] = ()

    def phrase(self, group: int) -> str:
        return self.phrases[group] if self.phrases else f"the {self.names[group]} arm"

    @property
    def arms(self) -> dict[str, Bools]:
        """Each group's rows, under its name in a message."""
        return {self.phrase(k): self.codes == k for k in range(len(self.names))}
