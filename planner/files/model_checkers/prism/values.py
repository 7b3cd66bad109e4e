"""Typed expressions: worked out in doubles as far as they are constant, and else written out.

As in PRISM, `/` is real division, `mod` has the sign of its divisor, and `round` takes a half up.
"""

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from planner.errors import InvalidInput, TooLarge
from planner.files.model_checkers.prism.syntax import Node, refusal
from planner.support.suggestions import suggestion

_LONGEST_TEXT = 10_000_000
_NEARLY_WHOLE = 1e-12
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "!=": operator.ne,
}
_COUNTS: dict[str, Callable[[int], bool]] = {
    "atLeastOneOf": lambda count: count >= 1,
    "atMostOneOf": lambda count: count <= 1,
    "exactlyOneOf": lambda count: count == 1,
}
_ARGUMENTS = {"floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2}
_FUNCTIONS = ("min", "max", *_ARGUMENTS, *_COUNTS)


class Value(NamedTuple):
    """`type` is int, double or bool. `text` can stand as an operand; `constant` may be None."""

    type: str
    text: str
    constant: Any = None


def literal(constant: float) -> Value:
    """A number or a truth value. Storm reads a decimal as a fraction, and then divides it out."""
    if isinstance(constant, bool):
        return Value("bool", str(constant).lower(), constant)
    if not math.isfinite(constant):
        raise OverflowError
    if isinstance(constant, int) and abs(constant) <= 2**53:
        return Value("int", f"({constant})" if constant < 0 else str(constant), constant)
    text = repr(constant := float(constant))
    if len(text) > 16 and float(ratio := Fraction(constant).limit_denominator(10**6)) == constant:
        text = f"{ratio.numerator}.0 / {ratio.denominator}.0"
    return Value("double", text if text.replace(".", "").isdigit() else f"({text})", constant)


class Evaluator:
    """`look_up` gives the value of a name on a line. Doubts are added to `notes`."""

    def __init__(self, name: str, look_up: Callable[[str, int], Value], notes: list[str]) -> None:
        self.name, self.look_up, self.notes = name, look_up, notes

    def truth(self, node: Node) -> Value:
        """An expression that must be true or false."""
        return self._typed(self.value(node), node, is_truth=True)

    def number(self, node: Node) -> Value:
        """An expression that must be a number."""
        return self._typed(self.value(node), node, is_truth=False)

    def value(self, node: Node) -> Value:
        """Any expression."""
        try:
            value = self._value(node)
        except InvalidInput:
            raise
        except ZeroDivisionError:
            raise self._refusal(node, "the model divides by 0; check its constants.") from None
        except (OverflowError, ValueError):
            cause = "a number here is too large, or undefined; check the constants."
            raise self._refusal(node, cause) from None
        return self._limited(value)

    def _limited(self, value: Value) -> Value:
        if len(value.text) > _LONGEST_TEXT:
            raise TooLarge(
                f"with its formulas written out, an expression of {self.name} has over "
                f"{_LONGEST_TEXT:,} characters, which is the limit."
            )
        return value

    def _refusal(self, node: Node, cause: str) -> InvalidInput:
        return refusal(self.name, node.line, cause)

    def _typed(self, value: Value, node: Node, is_truth: bool) -> Value:
        if (value.type == "bool") != is_truth:
            if is_truth:
                raise self._refusal(node, "a number stands where a condition should be.")
            cause = "a condition stands where a number should be. To count it, write c ? 1 : 0."
            raise self._refusal(node, cause)
        return value

    def _value(self, node: Node) -> Value:
        if node.form == "cases":
            return self._cases(node)
        word = node.words[0]
        if node.form == "number":
            return literal(int(word) if word.isdigit() and len(word) < 17 else float(word))
        if node.form == "name":
            is_truth = word in ("true", "false")
            return literal(word == "true") if is_truth else self.look_up(word, node.line)
        if node.form == "call":
            return self._call(word, node.parts, node)
        if node.form == "prefix":
            inner = (self.truth if word == "!" else self.number)(node.parts[0])
            if inner.constant is None:
                return Value(inner.type, f"({word}{inner.text})")
            return literal(not inner.constant if word == "!" else -inner.constant)
        if word in ("&", "|"):
            return self._junction(word, node.parts)
        if word == "=>":
            # (a => b) => c is !(!a | b) | c.
            negated = Node("prefix", ("!",), (self._all_but_last(node),), node.line)
            return self._junction("|", (negated, node.parts[-1]))
        return self._chain(node)

    @staticmethod
    def _all_but_last(node: Node) -> Node:
        shorter = node._replace(words=node.words[:-1], parts=node.parts[:-1])
        return shorter if shorter.words else node.parts[0]

    def _junction(self, sign: str, parts: Sequence[Node]) -> Value:
        """What follows a part that settles it is not looked at, and so may divide by 0."""
        texts = []
        for part in parts:
            if (value := self.truth(part)).constant is None:
                texts.append(value.text)
            elif value.constant == (sign == "|"):
                return value
        return Value("bool", f"({f' {sign} '.join(texts)})") if texts else literal(sign == "&")

    def _cases(self, node: Node) -> Value:
        pairs, last = [], node.parts[-1]
        for test, then in zip(node.parts[:-1:2], node.parts[1::2], strict=True):
            if (condition := self.truth(test)).constant is None:
                pairs.append((condition, self.value(then)))
            elif condition.constant:
                last = then
                break
        otherwise = self.value(last)
        if not pairs:
            return otherwise
        values = [self._typed(value, node, otherwise.type == "bool") for _, value in pairs]
        text = "".join(f"{condition.text} ? {value.text} : " for condition, value in pairs)
        return Value(_common([*values, otherwise]), f"({text}{otherwise.text})")

    def _chain(self, node: Node) -> Value:
        """From left to right. A long sum or product gets only one pair of brackets."""
        left, is_open = self.value(node.parts[0]), False
        for sign, part in zip(node.words, node.parts[1:], strict=True):
            is_truth = sign == "<=>" or (sign in ("=", "!=") and left.type == "bool")
            left, right = (self._typed(v, node, is_truth) for v in (left, self.value(part)))
            left, sign = self._limited(left), "=" if sign == "<=>" else sign
            if sign in ("^", "%"):
                function = "pow" if sign == "^" else "mod"
                left, is_open = self._function(function, [left, right], node), False
            elif left.constant is not None and right.constant is not None:
                left = literal(_OPERATORS[sign](left.constant, right.constant))
            elif sign in "+-*/":
                left, is_open = _arithmetic(left, sign, right, is_open), True
            else:
                left = Value("bool", f"({left.text} {sign} {right.text})")
        return left

    def _call(self, name: str, parts: Sequence[Node], node: Node) -> Value:
        if name not in _FUNCTIONS:
            raise self._refusal(
                node, f"there is no function '{name}'. {suggestion(name, _FUNCTIONS)}"
            )
        if len(parts) != (count := _ARGUMENTS.get(name, len(parts))):
            raise self._refusal(node, f"{name} takes {count} argument(s), but has {len(parts)}.")
        if name not in _COUNTS:
            return self._function(name, list(map(self.number, parts)), node)
        values = list(map(self.truth, parts))
        if all(value.constant is not None for value in values):
            return literal(_COUNTS[name](sum(value.constant for value in values)))
        return Value("bool", f"{name}({', '.join(value.text for value in values)})")

    def _function(self, name: str, values: list[Value], node: Node) -> Value:
        if all(value.constant is not None for value in values):
            return literal(self._of_constants(name, [value.constant for value in values], node))
        first, last = values[0], values[-1]
        if name == "mod":
            quotient = f"floor({_arithmetic(first, '/', last, False).text})"
            return Value(_common(values), f"({first.text} - {last.text} * {quotient})")
        if name == "pow" and "(-" in first.text:
            # Storm would apply a leading minus after the power. It cannot simplify this base.
            base = f"max({first.text}, min({first.text}, {last.text}))"
            values = [first._replace(text=base), last]
        if name == "round":
            return Value("int", f"floor({first.text} + 0.5)")
        if name in ("min", "max") and len(values) == 1:
            return first
        kind = {"floor": "int", "ceil": "int", "log": "double"}.get(name, _common(values))
        text = f"{name}({', '.join(value.text for value in values)})"
        for value in filter(_may_be_undefined, values[1:] if name in ("min", "max") else ()):
            # Storm would pass over an undefined operand, unless it came first.
            text = f"({value.text} <= {value.text} ? {text} : {value.text})"
        return Value(kind, text)

    def _of_constants(self, name: str, numbers: list[Any], node: Node) -> float:
        first, last = numbers[0], numbers[-1]
        are_whole = all(isinstance(number, int) for number in numbers)
        if name in ("floor", "ceil"):
            whole = math.floor(first) if name == "floor" else math.ceil(first)
            if whole != round(first) and math.isclose(first, round(first), rel_tol=_NEARLY_WHOLE):
                place = f"On line {node.line} of" if node.line else "In"
                self.notes.append(
                    f"{place} {self.name}, {name} is taken of {first!r} and gives {whole}, as it "
                    f"does in floating point. If you meant {round(first)}, use round."
                )
            return int(whole)
        if name == "pow":
            power = math.pow(first, last)
            return round(power) if are_whole and last >= 0 else power
        if name == "round":
            return math.floor(float(first) + 0.5)
        if name == "log":
            return math.log(first) / math.log(last)
        found: float = first % last if name == "mod" else (min if name == "min" else max)(numbers)
        return found if are_whole else float(found)


def _common(values: Sequence[Value]) -> str:
    return "double" if any(value.type == "double" for value in values) else values[0].type


def _arithmetic(left: Value, sign: str, right: Value, is_open: bool) -> Value:
    """`is_open` says that the left's outer brackets may go."""
    kind = "double" if sign == "/" else _common([left, right])
    if left.constant == 0 and sign in "*/":
        left, is_open = _hidden_zero(left, right), False
    elif right.constant == 0 and sign == "*":
        right = _hidden_zero(right, left)
    first, second = left.text[1:-1] if is_open else left.text, right.text
    if kind == "double":
        second = _fenced(right)
        if sign in "*/" or right.constant is not None:
            first = _fenced(left)
    if (left.type, sign, right.type) == ("int", "/", "double"):
        # In a set of initial states, Storm would divide these as whole numbers.
        first, second = f"{first} / 2", f"({second} / 2)"
    return Value(kind, f"({first} {sign} {second})")


def _may_be_undefined(value: Value) -> bool:
    return value.constant is None and any(part in value.text for part in ("/", "log(", "pow("))


def _hidden_zero(zero: Value, other: Value) -> Value:
    """Storm would take 0 / x and 0 * (1 / x) to be 0 even at x = 0, unless it cannot see the 0."""
    return Value(zero.type, f"({other.text} < 0 ? {zero.text} : {zero.text})")


def _fenced(value: Value) -> str:
    """Storm would regroup x * 7 / 10 as x * 0.7, whose floor is 62 at 90. A call prevents that."""
    if value.constant is not None or not value.text.startswith("("):
        return value.text
    return f"max({value.text}, {-(2**62) if value.type == 'int' else -1.0e300})"
