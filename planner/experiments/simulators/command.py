"""A simulator that is a program. No shell reads its command, so a value stays one argument."""

import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from planner.errors import InvalidInput
from planner.experiments.simulators.printed import result_of
from planner.files.source import Source
from planner.support.doors import option
from planner.support.processes import kill_tree
from planner.support.wording import shown

_PLACEHOLDER = re.compile(r"\{([^{}\s]+)\}")
_SHELL_WORDS = {"|", ">", ">>", "<", "2>", "&&", "||", ";", "2>&1"}
_MOST_HASHED_BYTES, _SHOWN_CHARACTERS = 10**7, 3000
_OUTPUT = "output"


class ProgramFailed(Exception):
    """Its message is all that is worth showing."""


@dataclass(frozen=True)
class Command:
    """Each run has an empty folder as its working one, into which the `inputs` are copied.

    `output` is the file in that folder which holds the result, if it is not printed.
    """

    words: tuple[str, ...]
    output: str | None
    inputs: tuple[Path, ...]
    origin: Path

    @classmethod
    def of(cls, given: Any, output: str | None, inputs: Sequence[Any]) -> "Command":
        """From a line, or a list of words. A word that names a file here becomes its full path."""
        try:
            line = (
                given.replace("\\", "\\\\") if isinstance(given, str) and os.name == "nt" else given
            )
            words = shlex.split(line) if isinstance(line, str) else list(map(str, line))
        except (ValueError, TypeError) as error:
            raise InvalidInput(f"{shown(given)} cannot be split: {error}.", "command") from None
        for word in _SHELL_WORDS.intersection(words):
            message = f"no shell reads it, so {word} would be a plain argument."
            raise InvalidInput(f"{message} Put the steps in a script, and give that.", "command")
        if not words or not (program := shutil.which(words[0])):
            name = shown(words[0] if words else "")
            raise InvalidInput(f"there is no program {name} that can be run.", "command")
        if output and (Path(output).is_absolute() or ".." in Path(output).parts):
            raise InvalidInput("give a name within each run's own folder, as in out.csv.", "output")
        for missing in (path for path in inputs if not Path(path).exists()):
            raise InvalidInput(f"there is no file or folder {missing}.", "inputs")
        rest = [word if word == output else _with_full_path(word) for word in words[1:]]
        copied = tuple(Path(path).resolve() for path in inputs)
        return cls((os.path.abspath(program), *rest), output, copied, Path.cwd())

    @property
    def _names(self) -> set[str]:
        return {name for word in self.words for name in _PLACEHOLDER.findall(word)}

    @property
    def takes_length(self) -> bool:
        """Whether it is of a steady state."""
        return "length" in self._names

    def defaults(self) -> dict[str, Any]:
        """A command has none."""
        return {}

    def require_fields(self, fields: Collection[str]) -> None:
        """Refuse a design that would not reach the program, or that leaves a blank in it."""
        for field in sorted(set(fields) - self._names):
            message = f"the command has no {{{field}}}, so every design would run alike. Add it."
            raise InvalidInput(message, "command")
        whole = {word.rpartition("=")[2] for word in self.words}
        for name in sorted(self._names - {*fields, "seed", "length", "folder", _OUTPUT}):
            if f"{{{name}}}" in whole and name.isidentifier():
                message = f"a design gives no value for {{{name}}}. Give one in {option('over')}."
                raise InvalidInput(message, "command")

    def fingerprint(self) -> str:
        """A digest of the command, and of the small files that it names."""
        digest = hashlib.sha256()
        paths = [Path(word.rpartition("=")[2]) for word in self.words]
        for word, path in [
            *zip(self.words, paths, strict=True),
            *((p.name, p) for p in self.inputs),
        ]:
            is_small = os.path.isfile(path) and path.stat().st_size < _MOST_HASHED_BYTES
            digest.update(path.read_bytes() if is_small else word.encode(errors="replace"))
        return digest.hexdigest()[:16]

    def __call__(self, fields: Mapping[str, Any], seed: int, length: int | None) -> Any:
        with tempfile.TemporaryDirectory(prefix="run-", ignore_cleanup_errors=True) as name:
            folder = Path(name)
            for path in self.inputs:
                (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)
            values = {"seed": seed, "length": length, "folder": name, **fields}
            file = folder / _filled(self.output or "output.csv", values)
            file.parent.mkdir(parents=True, exist_ok=True)
            file.unlink(missing_ok=True)
            words = [_filled(word, {_OUTPUT: str(file)} | values) for word in self.words]
            printed = self._run(words, folder, seed)
            if self.output or (_OUTPUT in self._names and _OUTPUT not in fields):
                if not file.is_file():
                    raise ProgramFailed(f"did not write {file.name}: {shlex.join(words)}")
            elif not (named := _file_named(printed, folder)):
                return result_of(Source.piped(printed))
            else:
                file = named
            return result_of(Source(file.name, file.read_bytes()))

    def _run(self, words: list[str], folder: Path, seed: int) -> bytes:
        searched = os.pathsep.join(filter(None, [str(self.origin), os.environ.get("PYTHONPATH")]))
        settings = {"PLANNER_SEED": str(seed), "PYTHONPATH": searched, "PWD": str(folder)}
        pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(
            words, cwd=folder, env=os.environ | settings, stdin=subprocess.DEVNULL, **pipes
        ) as process:
            try:
                printed, errors = process.communicate()
            except BaseException:
                kill_tree(process.pid)
                raise
        if process.returncode:
            said = (errors or printed).decode(errors="replace").strip()[-_SHOWN_CHARACTERS:]
            raise ProgramFailed(
                f"ended with status {process.returncode}: {shlex.join(words)}\n{said}\nEach run "
                f"starts in an empty folder. Name any files that it reads in {option('inputs')}."
            )
        return bytes(printed)


def _with_full_path(word: str) -> str:
    """Of "sim.R" or "--data=arrivals.csv". A bare word may be a value, so it needs a point."""
    flag, equals, name = word.rpartition("=")
    is_path = any(sign in name for sign in "./") and name.strip(".") and os.path.exists(name)
    return f"{flag}{equals}{os.path.abspath(name)}" if is_path else word


def _filled(word: str, values: Mapping[str, Any]) -> str:
    def text(found: re.Match[str]) -> str:
        value = values.get(found[1], found[0])
        is_json = value is None or isinstance(value, bool | list | tuple | dict)
        return json.dumps(value) if is_json else str(value)

    return _PLACEHOLDER.sub(text, word)


def _file_named(printed: bytes, folder: Path) -> Path | None:
    """A file in the run's folder whose name is the last line that was printed."""
    last = printed[-1000:].decode(errors="replace").strip().rpartition("\n")[2].strip()
    return folder / last if last and "\0" not in last and os.path.isfile(folder / last) else None
