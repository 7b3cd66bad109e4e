"""JANI models, restated for Storm to explore."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import repeat
from typing import Any

from planner.errors import InvalidInput, TooLarge
from planner.files.model_checkers.chain import ParsedChain, chain_kind
from planner.files.model_checkers.prism.names import Names
from planner.files.model_checkers.prism.program import Constant
from planner.files.model_checkers.prism.syntax import Node
from planner.files.model_checkers.storm import Restated, explore
from planner.files.source import Reading, Source
from planner.files.text import decode

_MOST_PARTS = 20_000_000
_SIGNS = {"∧": "&", "\u2228": "|", "⇒": "=>", "≠": "!=", "≤": "<=", "≥": ">="}
_SIGNS |= {sign: sign for sign in "+-*/=<>"}
_FUNCTIONS = ("min", "max", "pow", "log", "floor", "ceil")


def read_jani(source: Source, reading: Reading) -> ParsedChain:
    """The chain that a JANI model describes."""
    text = decode(source.content, source.name, reading.encoding)
    try:
        model = json.loads(text, object_hook=_mended)
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"{source.name} is not valid JSON: {error}.") from None
    try:
        restated = _restated(model, source.name, reading.constants)
    except (KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks the field {error}" if isinstance(error, KeyError) else "check its layout"
        raise InvalidInput(f"{source.name} is not a JANI model of a chain: {cause}.") from None
    return explore(restated)


def _restated(model: dict[str, Any], name: str, constants: Mapping[str, Any]) -> Restated:
    kind = chain_kind(model["type"], name)
    _require_few_parts(model, name)
    notes, is_zero = _work_out_constants(model.get("constants", []), name, constants)
    model = json.loads(json.dumps(model), object_hook=partial(_with_hidden_zero, is_zero))
    _require_few_parts(model, name)
    model["properties"] = []
    original = json.dumps(model)
    whole = json.dumps(model | {"type": "mdp"}) if kind == "dtmc" else None
    for automaton in model["automata"]:
        variables = [*model.get("variables", ()), *automaton.get("variables", ())]
        transient = [variable["name"] for variable in variables if variable.get("transient")]
        automaton["edges"] = [
            _branch(edge, destination, kind, transient)
            for edge in automaton["edges"]
            for destination in edge["destinations"]
        ]
    _refuse_staged_rewards(model, name)
    return Restated(name, "jani", kind, json.dumps(model | {"type": "mdp"}), original, notes, whole)


def _require_few_parts(model: Any, name: str) -> None:
    if _parts(model, {}) > _MOST_PARTS:
        raise TooLarge(f"written out, {name} has over {_MOST_PARTS:,} parts, which is the limit.")


def _parts(node: Any, counted: dict[int, int]) -> int:
    """Restating repeats some operands, so nested operators can multiply a model's size."""
    if not isinstance(node, dict | list):
        return 1
    if id(node) not in counted:
        inside = node.values() if isinstance(node, dict) else node
        counted[id(node)] = 1 + sum(map(_parts, inside, repeat(counted)))
    return counted[id(node)]


def _mended(node: dict[str, Any]) -> Any:
    """One object, restated where Storm would get it wrong."""
    if node.get("op") == "pow" and {"left", "right"} <= node.keys():
        # It would apply a constant's minus after the power, but cannot simplify this base.
        return node | {"left": {"op": "max", "left": node["left"], "right": node | {"op": "min"}}}
    if node.get("op") == "sgn" and "exp" in node:
        above, below = ({"op": op, "left": node["exp"], "right": 0} for op in "><")
        otherwise = {"op": "ite", "if": below, "then": -1, "else": 0}
        return {"op": "ite", "if": above, "then": 1, "else": otherwise}
    if (op := node.get("op")) in ("*", "/"):
        # It would regroup x * 7 / 10 as x * 0.7, whose floor is 62 at 90. A call prevents that.
        for side in ("left", "right"):
            inner = node[side].get("op") if isinstance(node.get(side), dict) else None
            if inner == "/" or (op, inner) == ("/", "*"):
                node[side] = {"op": "max", "left": node[side], "right": -1e300}
    return _with_plain_modulo(node)


def _with_hidden_zero(is_zero: Callable[[Any], bool], node: dict[str, Any]) -> dict[str, Any]:
    """Storm would take 0 / x and 0 * (1 / x) to be 0 even at x = 0, unless it cannot see the 0."""
    if node.get("op") in ("*", "/"):
        for side, other in (("left", "right"), ("right", "left")):
            if is_zero(zero := node[side]):
                either = {"op": "<", "left": node[other], "right": 0}
                return node | {side: {"op": "ite", "if": either, "then": zero, "else": zero}}
    return node


def _with_plain_modulo(node: dict[str, Any]) -> Any:
    """a % n as a - n floor(a / n). Storm's own is n, not 0, for a negative multiple of n.

    Storm also writes `mod` as "a % n if a >= 0, else a % n + n", which is right only for C's `%`.
    """
    if node.get("op") == "%" and {"left", "right"} <= node.keys():
        a, n = node["left"], node["right"]
        quotient = {"op": "/", "left": a, "right": {"op": "*", "left": 1.0, "right": n}}
        multiple = {"op": "*", "left": n, "right": {"op": "floor", "exp": quotient}}
        return {"op": "-", "left": a, "right": multiple}
    with suppress(KeyError, TypeError):
        rest, a, n = node["then"], node["then"]["left"], node["then"]["right"]["left"]
        if (
            rest == _with_plain_modulo({"op": "%", "left": a, "right": n})
            and node["if"] == {"op": "≥", "left": a, "right": 0}
            and node["else"] == {"op": "+", "left": rest, "right": n}
        ):
            return rest
    return node


def _work_out_constants(
    entries: list[Any], name: str, given: Mapping[str, Any]
) -> tuple[list[str], Callable[[Any], bool]]:
    """Give each a plain value, which Storm cannot work out in two ways. Returns notes, and a test
    of whether an expression is always 0.

    One with an operator that the PRISM language lacks is left to Storm.
    """
    constants: dict[str, Constant] = {}
    for entry in entries:
        kind = entry["type"]["base"] if isinstance(entry["type"], dict) else entry["type"]
        with suppress(LookupError):
            value = _node(entry["value"], constants) if "value" in entry else None
            constants[entry["name"]] = Constant(
                kind if kind in ("int", "bool") else "double", value
            )
    names = Names(name, constants, given, [])
    for entry in entries:
        if entry["name"] in constants:
            entry["value"] = names.look_up(entry["name"], 0).constant

    def is_zero(expression: Any) -> bool:
        with suppress(LookupError, InvalidInput):
            return bool(names.evaluator({}).value(_node(expression, constants)).constant == 0)
        return False

    return [*names.notes], is_zero


def _node(expression: Any, known: Mapping[str, Constant]) -> Node:
    """Raises LookupError for an operator or a name that is not known."""
    if isinstance(expression, bool):
        return Node("name", (str(expression).lower(),))
    if isinstance(expression, int | float):
        number = Node("number", (repr(abs(expression)),))
        return Node("prefix", ("-",), (number,)) if expression < 0 else number
    if isinstance(expression, str):
        if expression not in known:
            raise LookupError(expression)
        return Node("name", (expression,))
    op = expression["op"]
    keys = [key for key in ("if", "then", "else", "exp", "left", "right") if key in expression]
    parts = [_node(expression[key], known) for key in keys]
    if len(parts) != {"ite": 3, "¬": 1, "floor": 1, "ceil": 1}.get(op, 2):
        raise LookupError(op)
    if op in ("ite", "¬"):
        return Node("cases", (), parts) if op == "ite" else Node("prefix", ("!",), parts)
    return Node("call", (op,), parts) if op in _FUNCTIONS else Node("chain", (_SIGNS[op],), parts)


def _branch(edge: Any, destination: Any, kind: str, transient: list[str]) -> dict[str, Any]:
    """One destination as an edge of its own, since Storm averages the rewards of destinations."""
    weight = destination.get("probability", {"exp": 1})["exp"]
    if kind == "ctmc":
        weight = {"op": "*", "left": edge["rate"]["exp"], "right": weight}
    assignments = destination.get("assignments", [])
    updates = [each for each in assignments if each["ref"] not in transient]
    rewards = [each for each in assignments if each["ref"] in transient]
    return {key: value for key, value in edge.items() if key != "rate"} | {
        "assignments": [*edge.get("assignments", ()), *rewards],
        "destinations": [destination | {"probability": {"exp": weight}, "assignments": updates}],
    }


def _refuse_staged_rewards(model: Any, name: str) -> None:
    edges = [edge for automaton in model["automata"] for edge in automaton["edges"]]
    holders = [holder for edge in edges for holder in (edge, *edge["destinations"])]
    staged = any(each.get("index") for holder in holders for each in holder["assignments"])
    if staged and any(edge["assignments"] for edge in edges):
        raise InvalidInput(
            f"{name} has both transition rewards and assignments with an index, so what each "
            "transition earns cannot be kept apart. Have Storm export it as a DRN file."
        )
