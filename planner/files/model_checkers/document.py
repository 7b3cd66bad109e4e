"""From a model checker's chain to the fields of a study."""

import re
from typing import Any

import numpy as np

from planner.errors import InvalidInput
from planner.expressions.parser import is_name
from planner.files.model_checkers.chain import ParsedChain, described
from planner.models.transition_columns import TransitionColumns
from planner.support.arrays import Ints
from planner.support.doors import option
from planner.support.wording import listing, shown

_NEAR_ONE = 0.021


def document_of(chain: ParsedChain, asked: str | None) -> dict[str, Any]:
    """The fields of a study: `model`, `start` and any `notes`."""
    _check_numbers(chain)
    kind = _kind(chain, asked)
    stuck = _stuck(chain)
    model: dict[str, Any] = {"kind": kind, "transitions": _with_loops(chain, stuck, kind)}

    names = _Names(chain.notes)
    variables = {names.give(k, "variable"): v for k, v in chain.variables.items()}
    for name, marked in chain.labels.items():
        if not np.array_equal(variables.get(name, ()), marked):
            variables[names.give(name, "label")] = marked.astype(np.int8)
    rewards: dict[str, Any] = {}
    for name in chain.state_rewards | chain.transition_rewards:
        reward = rewards[names.give(name, "reward")] = {}
        if name in chain.transition_rewards and chain.transition_rewards[name].any():
            reward["per_transition"] = np.pad(chain.transition_rewards[name], (0, len(stuck)))
        if name in chain.state_rewards or not reward:
            reward["per_state"] = chain.state_rewards.get(name, np.zeros(chain.size))
    unusable = {names.give(name, "reward"): why for name, why in chain.unusable.items()}
    parts = {"variables": variables, "rewards": rewards, "unusable": unusable}
    model |= {key: value for key, value in parts.items() if value}
    document = {"model": model, "start": _start(chain)}
    return document | ({"notes": chain.notes} if chain.notes else {})


def _check_numbers(chain: ParsedChain) -> None:
    for k in np.flatnonzero(~((chain.weight >= 0) & (chain.weight < 1e308)))[:1]:
        raise InvalidInput(
            f"in {chain.name}, the transition from state "
            f"{described(chain.source[k], chain.variables)} to state {chain.target[k]} has "
            f"{chain.weight[k]:g}, but a rate or a probability is finite and not negative. Look "
            "for a wrong sign or a division by 0."
        )
    for name, values in (*chain.state_rewards.items(), *chain.transition_rewards.items()):
        if not np.isfinite(values).all():
            message = f"in {chain.name}, the reward '{name}' is not always a finite number."
            raise InvalidInput(f"{message} Look for a division by 0.")


def _kind(chain: ParsedChain, asked: str | None) -> str:
    if chain.kind and asked and chain.kind != asked:
        message = f"got {asked}, but {chain.name} says that it is a {chain.kind}. Leave it out."
        raise InvalidInput(message, "kind")
    if known := chain.kind or asked:
        return known
    if chain.weight.max(initial=0) > 1 + _NEAR_ONE:
        return "ctmc"
    # Rows that miss 1 may be rates, or a mistake in probabilities.
    raise InvalidInput(
        f"{chain.name} does not say whether its numbers are rates or probabilities, and none is "
        f"above 1. Give {option('kind', 'ctmc')} or {option('kind', 'dtmc')}.",
        "kind",
    )


def _stuck(chain: ParsedChain) -> Ints:
    """The states with no way out. A note tells of them, and of any others labelled deadlock."""
    stuck = np.bincount(chain.source, chain.weight, chain.size) == 0
    deadlocks = np.flatnonzero(stuck | chain.labels.get("deadlock", False)).tolist()
    if deadlocks:
        first = listing([described(deadlocks[0], chain.variables), *deadlocks[1:]], 5)
        chain.notes.append(
            f"{chain.name} has {len(deadlocks):,} deadlock state(s): {first}, "
            "where the chain stays for ever. If it should have none, check that it is complete."
        )
    return np.flatnonzero(stuck)


def _with_loops(chain: ParsedChain, stuck: Ints, kind: str) -> TransitionColumns:
    """A deadlock stays put. In a CTMC, a loop of rate 0 keeps its state in the list."""
    names, more = list(dict.fromkeys([*chain.action_names, ""])), (0, len(stuck))
    return TransitionColumns(
        chain.size,
        np.append(chain.source, stuck),
        np.append(chain.target, stuck),
        np.pad(chain.weight, more, constant_values=kind == "dtmc"),
        np.pad(chain.action, more, constant_values=names.index("")),
        names,
    )


def _start(chain: ParsedChain) -> int | list[float]:
    initial = chain.labels.get("init", np.zeros(1, dtype=bool))
    if (count := int(initial.sum())) > 1:
        chain.notes.append(
            f"{chain.name} has {count:,} initial states. Unless a start is given, each is taken to "
            "be equally likely, which affects the bias and the warm-up."
        )
        return [float(share) for share in initial / count]
    if not count:
        chain.notes.append(
            f"No state of {chain.name} has the label init. Unless a start is given, it is state 0."
        )
    return int(initial.argmax())


class _Names:
    """Variables, labels and rewards have a name space each in the file, and share one here."""

    def __init__(self, notes: list[str]) -> None:
        self.notes = notes
        self.taken: set[str] = set()

    def give(self, original: str, noun: str) -> str:
        name = re.sub(r"\W", "_", original.strip()) or noun
        if not is_name(name):
            name = f"{noun}_{name}"
        while name in self.taken:
            name += f"_{noun}"
        if original and name != original:
            self.notes.append(f"The {noun} {shown(original)} is called {name} here.")
        self.taken.add(name)
        return name
