"""A simulator that is a Python function."""

import functools
import importlib
import importlib.util
import inspect
import sys
import tempfile
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from planner.errors import InvalidInput
from planner.experiments.simulators.fingerprints import fingerprint_of
from planner.support.suggestions import suggestion
from planner.support.wording import listing, shown

OWN_KEYWORDS = ("seed", "length", "folder")
"""What an experiment gives to a function that has a parameter of that name."""


@dataclass(frozen=True)
class Function:
    """`origin` is "model.py:run" if it came from there, so that another process can load it."""

    call: Callable[..., Any]
    origin: str | None = None

    @classmethod
    def of(cls, given: Any) -> "Function":
        """From a function, or from the text "model.py:function" or "package.module:function"."""
        if callable(given):
            return cls(given)
        place, _, name = given.rpartition(":") if isinstance(given, str) else ("", "", "")
        if not (place and name.isidentifier()):
            raise InvalidInput(
                f'got {shown(given)}, but give the function itself, or "model.py:function".', "run"
            )
        place = str(Path(place).resolve()) if place.endswith(".py") else place
        module = _imported(place)
        if not callable(found := getattr(module, name, None)):
            names = [own for own, value in vars(module).items() if inspect.isfunction(value)]
            raise InvalidInput(
                f"{place} has no function {name!r}. {suggestion(name, names)}", "run"
            )
        return cls(found, f"{place}:{name}")

    def __reduce__(self) -> tuple[Any, ...]:
        return (Function.of, (self.origin,)) if self.origin else (Function, (self.call,))

    @functools.cached_property
    def _parameters(self) -> dict[str, inspect.Parameter]:
        """Those that are open. An argument that `functools.partial` has fixed is not."""
        try:
            listed = inspect.signature(self.call).parameters
        except (TypeError, ValueError):
            message = "its parameters cannot be read. Wrap it in a function of your own."
            raise InvalidInput(message, "run") from None
        fixed = self.call.keywords if isinstance(self.call, functools.partial) else {}
        return {
            name: p for name, p in listed.items() if not (name in fixed and name in OWN_KEYWORDS)
        }

    @functools.cached_property
    def _takes_any(self) -> bool:
        return any(p.kind == p.VAR_KEYWORD for p in self._parameters.values())

    @property
    def takes_length(self) -> bool:
        """Whether it is of a steady state."""
        return "length" in self._parameters

    def defaults(self) -> dict[str, Any]:
        """What a field is in a design that does not set it."""
        return {name: p.default for name, p in self._parameters.items() if p.default is not p.empty}

    def require_fields(self, fields: Collection[str]) -> None:
        """Refuse a design with which it cannot be called."""
        named = {
            name: p
            for name, p in self._parameters.items()
            if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL) and name not in OWN_KEYWORDS
        }
        for field in (field for field in fields if field not in named and not self._takes_any):
            advice = suggestion(field, named) if named else "Add it to the function."
            raise InvalidInput(f"the function has no parameter {field!r}. {advice}", "over", field)
        if missing := [n for n, p in named.items() if p.default is p.empty and n not in fields]:
            raise InvalidInput(
                f"the function needs {listing(missing)}, which no design gives. Give the values in "
                "`over`, or give defaults. The seed is passed to a parameter named `seed`.",
                "run",
            )

    def fingerprint(self) -> str:
        """A digest that changes with its code."""
        return fingerprint_of(self.call)

    def __call__(self, fields: Mapping[str, Any], seed: int, length: int | None) -> Any:
        keywords = dict(fields)
        if "seed" in self._parameters or self._takes_any:
            keywords["seed"] = seed
        if length is not None:
            keywords["length"] = length
        if "folder" not in self._parameters or "folder" in fields:
            return self.call(**keywords)
        with tempfile.TemporaryDirectory(prefix="run-", ignore_cleanup_errors=True) as folder:
            return self.call(**keywords, folder=Path(folder))


def _imported(place: str) -> Any:
    """A file's folder, or else the working one, is searched for imports as a script's would be."""
    is_file = place.endswith(".py")
    if is_file and not Path(place).is_file():
        raise InvalidInput(f"there is no file {place}. Check the path.", "run")
    if (folder := str(Path(place).parent if is_file else Path.cwd())) not in sys.path:
        sys.path.insert(0, folder)
    try:
        if not is_file:
            return importlib.import_module(place)
        name = Path(place).stem
        name = name if name not in sys.modules else f"_simulator_{name}"
        spec = importlib.util.spec_from_file_location(name, place)
        assert spec is not None
        assert spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise InvalidInput(f"{place} could not be imported: {error!r}", "run") from error
    return module
