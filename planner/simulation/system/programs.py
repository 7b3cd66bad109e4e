"""A system's formulas as the kernel's tables, and what a fault in one of them means."""

from typing import Any

import numpy as np

from planner.errors import InvalidInput, Location
from planner.expressions.program import assemble
from planner.models.distributions.written import FORM_NAMES
from planner.models.system.formulas import Formula
from planner.models.system.layout import Layout
from planner.simulation.system import world
from planner.simulation.system.world import World
from planner.support.wording import number

_OWN = {
    "clock": world.CLOCK,
    "arrival_time": world.ARRIVAL_TIME,
    "sojourn_time": world.SOJOURN_TIME,
    "waiting_time": world.WAITING_TIME,
}


class Programs:
    """All the formulas share one list of code and one of registers. Register 0 always holds 0."""

    def __init__(self, layout: Layout) -> None:
        self.sources = {name: (world.COUNT, k) for k, name in enumerate(layout.count_names)}
        self.sources |= {name: (source, 0) for name, source in _OWN.items()}
        self.sources |= {
            name: (world.ATTRIBUTE, k) for k, name in enumerate(layout.attribute_names)
        }
        self.rows: dict[str, list[dict[str, Any]]] = {"formulas": [], "loads": [], "terms": []}
        self.code, self.registers = [np.empty((0, 5), np.int64)], [0.0]
        self.origins: list[tuple[Formula, Location, str]] = []

    def add(
        self,
        formula: Formula | None,
        loc: Location,
        label: str,
        row: int = -1,
        *,
        is_time: bool = False,
    ) -> int:
        """Its position. `row` has its uniform numbers, if it is random."""
        if formula is None:
            return int(world.NONE)
        names, rows, offset = sorted(formula.names), self.rows, len(self.registers)
        program = assemble([each for _, arguments in formula.terms for each in arguments], names)
        rows["formulas"].append(
            {
                "first_load": len(rows["loads"]),
                "loads": len(names),
                "row": row if formula.is_random else -1,
            }
            | {
                "first_code": sum(map(len, self.code)),
                "codes": len(program.code),
                "is_time": is_time,
            }
            | {"first_term": len(rows["terms"]), "terms": len(formula.terms)}
        )
        for register, name in enumerate(names, offset):
            source, position = self.sources[name]
            rows["loads"].append({"register": register, "source": source, "position": position})
        outputs = iter((program.outputs + offset).tolist())
        for family, arguments in formula.terms:
            places = {key: next(outputs) for key in "abc"[: len(arguments)]}
            rows["terms"].append({"family": FORM_NAMES.index(family), **places})
        self.code.append(program.code + offset * np.array([0, 1, 1, 1, 1]))
        self.registers += program.registers.tolist()
        self.origins.append((formula, loc, label))
        return len(self.origins) - 1

    def fault(self, w: World) -> InvalidInput:
        """The refusal of the formula that stopped a run, with the values that it read."""
        core = w.core[0]
        (formula, loc, label), row = self.origins[core["fault"]], w.formulas[core["fault"]]
        values = w.registers[w.loads["register"][row["first_load"] :][: row["loads"]]]
        facts = " and ".join(
            f"{n} is {number(v)}" for n, v in zip(sorted(formula.names), values, strict=True)
        )
        value = float(core["faulty_value"])
        outcome = f"came to {number(value)}" if np.isfinite(value) else "was undefined"
        rule = (
            "A time cannot be negative, nor can a distribution's numbers"
            if row["is_time"]
            else "It must be a number"
        )
        return InvalidInput(
            f"at time {number(core['clock'])}, {formula.text!r} {outcome} at {label}"
            f"{f', where {facts}' * bool(facts)}. {rule}. Guard it with max() or if-else.",
            *("model", *loc),
        )
