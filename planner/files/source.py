"""A file's bytes, wherever they came from, and what the user says about reading them."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from planner.errors import InvalidInput, PlannerError
from planner.files import compression
from planner.inputs.document import Document
from planner.inputs.durations import TimeUnit

BLOCK_BYTES = 1 << 23
STANDARD_INPUT = "the standard input"


@dataclass(frozen=True)
class Source:
    """`name` is for messages and for its suffix. It is never opened."""

    name: str
    origin: bytes | Path = field(repr=False)
    given_suffix: str | None = None

    @classmethod
    def at(cls, path: Path) -> "Source":
        """A local file; refuses one that cannot be read. A long one stays on its disk."""
        with _readable(path):
            if path.is_file() and path.stat().st_size > BLOCK_BYTES:
                return cls(str(path), path)
            return cls(str(path), path.read_bytes())

    @classmethod
    def piped(cls, content: bytes) -> "Source":
        """Simulation output that has no name, so that its first bytes must tell its format."""
        signs = {b"PAR1": ".parquet", b"\x93NUMPY": ".npy", b"PK\x03\x04": ".xlsx", b"{": ".json"}
        head = content[:100].lstrip()
        return cls(
            STANDARD_INPUT, content, next((signs[s] for s in signs if head.startswith(s)), ".csv")
        )

    def blocks(self, report: Callable[[float], None] = lambda share: None) -> Iterator[bytes]:
        """The unpacked bytes, in blocks. `report` is told the share of the file that is read."""
        origin = self.origin
        with (
            _readable(self.name),
            origin.open("rb") if isinstance(origin, Path) else io.BytesIO(origin) as file,
        ):
            size = file.seek(0, io.SEEK_END)
            file.seek(0)
            for block in compression.unpacked_blocks(file, self.name, BLOCK_BYTES):
                report(file.tell() / size)
                yield block

    @cached_property
    def content(self) -> bytes:
        """All the unpacked bytes."""
        return b"".join(self.blocks())

    @property
    def suffix(self) -> str:
        """The extension in lower case, before any .gz or .xz."""
        return self.given_suffix or compression.unpacked_name(self.name).suffix.lower()


@contextmanager
def _readable(path: Path | str) -> Iterator[None]:
    try:
        yield
    except PlannerError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InvalidInput(f"cannot read {path}: {cause}. Check the path.") from None


class Reading(Document):
    """What a file does not settle by itself."""

    kind: Literal["ctmc", "dtmc"] | None = Field(None, description="What a matrix stands for.")
    constants: Mapping[str, Any] = Field({}, description="Values of a PRISM model's constants.")
    encoding: str | None = Field(None, description="A code page, such as cp1252.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    sheet: str | None = Field(None, description="The sheet of a workbook.")


_Names = Annotated[tuple[str, ...], BeforeValidator(lambda v: (v,) if isinstance(v, str) else v)]


class TableParts(Document):
    """Which parts of a table are the simulation's output."""

    columns: _Names = Field((), description="The columns to analyse. Each gets its own answer.")
    time_column: str | None = Field(None, description="For a path, the column of its times.")
    replication_column: str | None = Field(None, description="The column that names each run.")
    where: _Names = Field((), description="Keep only rows like this: COLUMN=VALUE.")
    by: _Names = Field((), description="Give an answer for each value of these columns.")
    pool: _Names = Field((), description="Columns whose different values belong in one answer.")

    @property
    def chooses(self) -> bool:
        """Whether it names any column."""
        return any(getattr(self, name) for name in TableParts.model_fields)


class OutputReading(TableParts, Reading):
    """All that a user says about reading output."""

    time_unit: TimeUnit | None = Field(
        None, description="The unit into which timestamps and durations are turned, if not seconds."
    )


class Purpose(NamedTuple):
    """What the analysis needs of a table.

    If no column is named, `wanted` picks from the names of the others those that the analysis
    reads. `is_row_a_run` says that its method takes each row as a replication.
    """

    wanted: Callable[[Sequence[str]], Sequence[str]] = lambda names: ()
    is_row_a_run: bool = False


ANY_PURPOSE = Purpose()
