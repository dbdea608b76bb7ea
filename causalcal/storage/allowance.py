"""What reading a file may cost beyond its bytes. A few of those can stand for much work."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

# What any file is allowed, however small.
_FREE_VALUES, _FREE_OBJECTS = 2**21, 5_000
_PACKED_BYTES_FOR_AN_OBJECT = 10


class Allowance:
    """One count for the whole file, so that many small claims add up."""

    def __init__(self, packed: int, unpacked: int) -> None:
        self._values = _FREE_VALUES + unpacked
        self._objects = _FREE_OBJECTS + packed // _PACKED_BYTES_FOR_AN_OBJECT

    def spend_values(self, count: int) -> None:
        """On values that the file does not store: a range's, or an array's once again."""
        self._values -= count
        if self._values < 0:
            raise ValueError("it stands for far more values than it holds")

    def spend_objects(self, count: int) -> None:
        """On what is slow to build however little it holds, such as an index or a class."""
        self._objects -= count
        if self._objects < 0:
            raise ValueError("it has far more indexes or classes than its size allows")

    def spend_on_hashing(self, labels: Iterable[Any]) -> None:
        """Labels chosen to share a hash would take quadratic time to put in a table."""
        by_hash = defaultdict[int, list[Any]](list)
        for label in labels:
            alike = by_hash[hash(label)]
            if len(alike) > 1:
                self.spend_values(len(alike))
            if label not in alike:
                alike.append(label)
