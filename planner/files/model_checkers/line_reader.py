"""The lines of a text file, and the numbers on them, with refusals that name the line."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from planner.errors import InvalidInput, TooLarge
from planner.files.source import Reading, Source
from planner.files.text import decode
from planner.support.doors import option
from planner.support.limits import limits
from planner.support.wording import shown


@dataclass
class LineReader:
    """Iterating gives the lines that hold something, going on from the last one read."""

    name: str
    lines: list[str]
    decimal: str | None = None
    comment: str = "#"
    offset: int = 0
    """How many lines of the file come before these."""
    position: int = 0

    @classmethod
    def of(cls, source: Source, reading: Reading, comment: str = "#") -> "LineReader":
        lines = decode(source.content, source.name, reading.encoding).split("\n")
        return cls(source.name, lines, reading.decimal, comment)

    def __iter__(self) -> Iterator[str]:
        while self.position < len(self.lines):
            line = self.lines[self.position].strip()
            self.position += 1
            if line and not line.startswith(self.comment):
                yield line

    def first(self) -> str:
        """The next line, which must exist."""
        for line in self:
            return line
        is_empty = not any(map(str.strip, self.lines))
        fault = "is empty" if is_empty else "ends before its data, so it may be cut short"
        raise InvalidInput(f"{self.name} {fault}. Export it again.")

    def preamble(self) -> str:
        """The comments above the first line that holds something."""
        comments = []
        for line in filter(None, map(str.strip, self.lines)):
            if not line.startswith(self.comment):
                break
            comments.append(line)
        return "\n".join(comments)

    def refusal(self, cause: str) -> InvalidInput:
        """A refusal of the line last read."""
        line = shown(self.lines[self.position - 1].strip())
        return InvalidInput(f"{self.name}, line {self.offset + self.position}, {line}: {cause}")

    def whole(self, word: str) -> int:
        if not (word.isdecimal() and len(word) < 16):
            raise self.refusal(f"{shown(word)} should be a whole number from 0.")
        return int(word)

    def state(self, word: str, size: int) -> int:
        if (state := self.whole(word)) >= size:
            raise self.refusal(f"there is no state {state}; the states are 0 to {size - 1:,}.")
        return state

    def number(self, word: str) -> float:
        """A decimal or a fraction."""
        top, slash, bottom = (word.replace(",", ".") if self.decimal == "," else word).partition(
            "/"
        )
        try:
            # Exact exports hold whole numbers too long for a float.
            value = int(top) / int(bottom) if slash else float(top)
        except (ValueError, ArithmeticError):
            value = math.nan
        if math.isfinite(value) and "_" not in word:
            return value
        if word.startswith("["):
            raise self.refusal("an interval is not one Markov chain. Choose a value within it.")
        hint = f" If its comma is a decimal mark, give {option('decimal', ',')}" * ("," in word)
        raise self.refusal(f"{shown(word)} should be a finite number, such as 0.25 or 1/4.{hint}")

    def require_count(self, declared: int, found: int, noun: str) -> None:
        """Refuse a file that holds more or fewer than it should."""
        if found != declared:
            cause = "It seems to be cut short" if found < declared else "Its count is wrong"
            raise InvalidInput(
                f"{self.name} should have {declared:,} {noun}, but has {found:,}. {cause}; "
                "export it again."
            )

    def ending_notes(self) -> list[str]:
        """A count of lines cannot show a cut within the last number."""
        last = self.lines[-1]
        if not last[-1:].isdigit() or last.lstrip().startswith(self.comment):
            return []
        return [
            f"{self.name} ends without a line break, as a file that was cut short would. "
            f"Check its last line, {shown(last.strip())}."
        ]


def require_room(size: int, name: str) -> None:
    """Refuse more states than the limit."""
    if size > (max_states := limits().states):
        raise TooLarge(f"{name} has {size:,} states or more, and the limit is {max_states:,.0f}.")
