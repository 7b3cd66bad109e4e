"""When a condition may next change, if only time passes.

Each part of it must be piecewise linear in time. Its slope, and the time until its next kink, are
then expressions too, and a comparison can change only at a kink or where its two sides cross.
"""

from collections.abc import Collection
from functools import reduce
from typing import NamedTuple

from planner.errors import InvalidInput
from planner.expressions.parser import parse
from planner.expressions.tree import COMPARISONS, Expression, constant
from planner.support.wording import shown

NEVER = 1e300
_ZERO, _ONE, _NEVER = constant(0), constant(1), constant(NEVER)
_CROSSING = parse(f"-gap / slope if slope != 0 and gap / slope <= 0 else {NEVER}")
_WRAPPING = parse(
    f"(m - a % m) / slope if slope > 0 else -(a % m) / slope if slope < 0 else {NEVER}"
)


class _Piece(NamedTuple):
    slope: Expression
    ends: tuple[Expression, ...] = ()


def time_to_change(condition: Expression, running: Collection[str]) -> Expression | None:
    """The time for which it is sure to stay as it is, while the `running` names grow at rate 1.

    It is None if the condition does not read them, and comes to `NEVER` if it will not change.
    """
    try:
        ends = _truth(condition, running)
    except ArithmeticError:
        raise InvalidInput(
            f"the moment at which {shown(condition.text)} comes true cannot be found. A time in it "
            "may be added, scaled, compared, and put in %, min, max, abs, floor and ceil."
        ) from None
    return reduce(lambda a, b: Expression("min", (a, b)), ends) if ends else None


def _truth(node: Expression, running: Collection[str]) -> tuple[Expression, ...]:
    piece = _piece(node, running)
    return (*piece.ends, *_crossing(node, piece.slope))


def _crossing(gap: Expression, slope: Expression) -> tuple[Expression, ...]:
    return () if slope == _ZERO else (_CROSSING.substitute({"gap": gap, "slope": slope}),)


def _sum(op: str, a: Expression, b: Expression) -> Expression:
    return a if b == _ZERO else Expression(op, (a, b))


def _piece(node: Expression, running: Collection[str]) -> _Piece:
    if node.names.isdisjoint(running):
        return _Piece(_ZERO)
    if node.op == "name":
        return _Piece(_ONE)
    op, args = node.op, node.args
    if op in ("and", "or", "not"):
        return _Piece(_ZERO, tuple(end for arg in args for end in _truth(arg, running)))
    pieces = [_piece(arg, running) for arg in args]
    slopes, ends = [each.slope for each in pieces], tuple(e for each in pieces for e in each.ends)
    if all(slope == _ZERO for slope in slopes):
        return _Piece(_ZERO, ends)
    if op in ("+", "-"):
        return _Piece(_sum(op, *slopes), ends)
    if op == "neg":
        return _Piece(_sum("-", _ZERO, slopes[0]), ends)
    if op in ("*", "/") and slopes[1] == _ZERO:
        return _Piece(Expression(op, (slopes[0], args[1])), ends)
    if op == "*" and slopes[0] == _ZERO:
        return _Piece(Expression(op, (args[0], slopes[1])), ends)
    if op in ("floor", "ceil") or (op == "%" and slopes[1] == _ZERO):
        values = {"a": args[0], "m": args[1] if op == "%" else _ONE, "slope": slopes[0]}
        return _Piece(slopes[0] if op == "%" else _ZERO, (*ends, _WRAPPING.substitute(values)))
    if op in COMPARISONS:
        return _Piece(_ZERO, (*ends, *_crossing(Expression("-", args), _sum("-", *slopes))))
    if op == "if":
        slope = Expression("if", (args[0], *slopes[1:]))
        return _Piece(slope, (*ends, *_crossing(args[0], slopes[0])))
    if op in ("min", "max", "abs"):
        one, other = (args[0], Expression("neg", args)) if op == "abs" else args
        test = Expression("<" if op == "min" else ">", (one, other))
        return _piece(Expression("if", (test, one, other)), running)
    raise ArithmeticError
