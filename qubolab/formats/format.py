"""What a format's module publishes."""

import io
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

from qubolab.model.base import Sense, Vartype

Labels = Sequence[Hashable]


class LossWarning(UserWarning):
    """A format cannot hold some part of a problem."""


def counted_from(first: int) -> Callable[[Labels], bool]:
    def holds(labels: Labels) -> bool:
        return labels == range(first, first + len(labels))

    return holds


def naturals(labels: Labels) -> bool:
    if isinstance(labels, range):
        return 0 <= labels.start <= labels.stop < 2**31
    return all(type(label) is int and 0 <= label < 2**31 for label in labels)


@dataclass(frozen=True)
class Format:
    """`read` takes a Source and keyword options, and `reading` says how it understands the numbers.

    `write` takes a problem and a binary file. The problem has been brought within the limits that
    the other fields state: None for `vartype` or `sense` means either, and labels that `holds`
    refuses have been replaced by those from `renumber`.
    """

    reading: str
    read: Callable[..., Any]
    write: Callable[[Any, IO[bytes]], None] | None = None
    suffixes: tuple[str, ...] = ()
    kinds: tuple[str, ...] = ("Problem",)
    vartype: Vartype | None = None
    sense: Sense | None = "min"
    has_offset: bool = False
    holds: Callable[[Labels], bool] = lambda labels: True
    renumber: Callable[[int], Labels] = range


def from_one(count: int) -> Labels:
    return range(1, count + 1)


@contextmanager
def as_text(file: IO[bytes]) -> Iterator[IO[str]]:
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    try:
        yield text
    finally:
        text.detach()
