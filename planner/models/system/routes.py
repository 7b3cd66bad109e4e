"""From a step's `next`, as it is written, to its routing."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from planner.errors import InvalidInput, Location, within
from planner.inputs.fields import number_of
from planner.inputs.rounding import NOISE, is_rounding
from planner.models.system.formulas import Scope
from planner.models.system.layout import EXIT, Routing
from planner.support.suggestions import suggestion
from planner.support.wording import number

Next = str | Mapping[str, Any]


class RouteReader:
    """Of one class. `entries` gives the position at which each written step begins.

    `add_decision` adds a step that only has a given routing, and returns its position.
    """

    def __init__(
        self,
        names: Sequence[str],
        entries: Sequence[int],
        scope: Scope,
        add_decision: Callable[[Routing, Location], int],
    ) -> None:
        self.names, self.entries, self.scope, self.add_decision = (
            names,
            entries,
            scope,
            add_decision,
        )
        self.warnings: list[str] = []

    def _place(self, name: str) -> int:
        if name == "exit":
            return EXIT
        if not name or name not in self.names:
            advice = suggestion(name, [*filter(None, dict.fromkeys(self.names)), "exit"])
            raise InvalidInput(f"no step of this class is called {name!r}. {advice}")
        if self.names.count(name) > 1:
            raise InvalidInput(f"several steps are called {name!r}. Give each its own `name`.")
        return self.entries[self.names.index(name)]

    def following(self, position: int) -> int:
        """The step after this one in the list."""
        return self.entries[position + 1] if position + 1 < len(self.names) else EXIT

    def target(self, given: Next | None, position: int, loc: Location) -> int:
        """One step that stands for any form of `next`."""
        if given is None:
            return self.following(position)
        if isinstance(given, str):
            return self._place(given)
        return self.add_decision(self.routing(given, position, loc), loc)

    def routing(self, given: Next | None, position: int, loc: Location) -> Routing:
        if not isinstance(given, Mapping):
            return Routing((self.target(given, position, loc),))
        if "if" in given and "then" in given:
            with within("if"):
                condition = self.scope.condition(given["if"])
            targets = []
            for key in ("then", "else"):
                with within(key):
                    targets.append(self.target(given.get(key), position, (*loc, key)))
            return Routing(tuple(targets), "if", (), condition=condition)
        for rule in ("shortest", "cycle", "fork", "first"):
            if isinstance(given.get(rule), tuple):
                join = self._place(given["join"]) if rule == "fork" else EXIT
                options, is_waiting = (
                    tuple(map(self._place, given[rule])),
                    given.get("count") == "waiting",
                )
                return Routing(options, rule, (), join, counts_waiting=is_waiting)
        parameters = self.scope.parameters
        chances = {self._place(name): number_of(each, parameters) for name, each in given.items()}
        rest = self._remainder(list(chances.values()), self.names[position])
        scale = (1 - rest) / (sum(chances.values()) or 1)
        chances = {target: chance * scale for target, chance in chances.items()}
        if rest:
            chances[EXIT] = chances.get(EXIT, 0) + rest
        return Routing(tuple(chances), "chance", tuple(chances.values()))

    def _remainder(self, chances: list[float], name: str) -> float:
        """The chance of leaving. A sum just above 1 that rounding explains is taken as 1."""
        total = sum(chances)
        if min(chances) < 0 or (
            total > 1 + NOISE and not is_rounding(np.array(chances), total - 1, 1)
        ):
            raise InvalidInput(
                f"the probabilities sum to {number(total, 6)}, but none may be negative and they "
                "should sum to at most 1. If they sum to less, the remaining customers leave."
            )
        if total > 1 + NOISE:
            self.warnings.append(
                f"The probabilities after step {name!r} sum to {total:.12g}, which looks like "
                "rounding. They were rescaled."
            )
        elif len(chances) > 2 and len(set(chances)) == 1 and 0.98 <= total < 1 - NOISE:
            self.warnings.append(
                f"The probabilities after step {name!r} sum to {total:.12g}, so the remaining "
                f'customers leave. If none should, write each as "1/{len(chances)}".'
            )
        return 1 - total if total < 1 - NOISE else 0.0
