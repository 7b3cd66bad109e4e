"""A queue's rewards as piecewise polynomials in n.

Between two `landmarks` every comparison, `min`, `max` and `abs` keeps to one branch, so a walk of
the tree gives the polynomial. The levels next to a landmark are evaluated one by one, and so is any
short piece that is no polynomial.
"""

import math
from collections.abc import Sequence

import numpy as np

from planner.expressions import Expression, constant, evaluate, landmarks
from planner.expressions.rounding import rounding_error
from planner.expressions.tree import COMPARISONS
from planner.markov.qbd.figures import PiecewiseRewards
from planner.study.rewards import StateReward
from planner.support.arrays import Floats

HIGHEST_LEVEL = 2**52
_GRID = np.r_[0, np.geomspace(1, HIGHEST_LEVEL, 260)]
_MAX_DEGREE = 6
_MAX_PIECES = 20_000
_LOST_DIGITS, _SAMPLE = 1e-10, np.arange(100.0)
"""An expression that rounding changes by this share of its range on these levels is left to the
chain, which warns of it. A heuristic."""
_LOGICAL = (*COMPARISONS, "not", "and", "or")


def piecewise_rewards(rewards: Sequence[StateReward]) -> PiecewiseRewards | None:
    """None unless they are finite, and polynomials of low degree beyond some level."""
    written: list[Expression] = []
    for reward in rewards:
        if not isinstance(reward.rate, Expression):
            return None
        written += [
            reward.rate,
            *(reward.events.get(e, constant(0)) for e in ("arrival", "service")),
        ]
    if any(map(_loses_digits, written)):
        return None
    marks = {math.floor(mark) for mark in landmarks(written, "n", _GRID)}
    cuts = sorted({0, 1} | {mark + step for mark in marks for step in range(3)})
    pieces: dict[int, Sequence[Floats]] = {}
    for first, end in zip(cuts, [*cuts[1:], None], strict=True):
        found = [_polynomial(e, first) for e in written] if end != first + 1 else [None]
        if len(known := [each for each in found if each is not None]) == len(written):
            pieces[first] = known
        elif end is None or len(pieces) + end - first > _MAX_PIECES:
            return None
        else:
            levels = np.arange(first, end)
            values = np.array([evaluate(e, {"n": levels}) for e in written])
            pieces.update(zip(levels.tolist(), map(list, values.T[:, :, None]), strict=True))
    terms = max(len(each) for piece in pieces.values() for each in piece)
    table = np.zeros((len(pieces), len(written), terms))
    for row, piece in zip(table, pieces.values(), strict=True):
        for cell, each in zip(row, piece, strict=True):
            cell[: len(each)] = each
    table[0, 2::3] = 0  # Nobody is served in the empty system.
    if not np.isfinite(table).all():
        return None
    return PiecewiseRewards(list(pieces), table.reshape(len(pieces), len(rewards), 3, terms))


@np.errstate(all="ignore")
def _loses_digits(expression: Expression) -> bool:
    lost = np.abs(rounding_error(expression, {"n": _SAMPLE})).max()
    extent = np.ptp(evaluate(expression, {"n": _SAMPLE}))
    return bool(expression.names and lost > _LOST_DIGITS * extent)


@np.errstate(all="ignore")
def _polynomial(node: Expression, first: int) -> Floats | None:
    """Its coefficients in n - first, up to the next landmark; None if it is no polynomial there."""

    def value(part: Expression) -> float:
        return float(evaluate(part, {"n": first}))

    if node.op == "name":
        return np.array([first, 1.0])
    args = [_polynomial(arg, first) for arg in node.args]
    if node.op == "if" and args[0] is not None:
        return args[1 if value(node.args[0]) else 2]
    known = [arg for arg in args if arg is not None]
    if len(known) < len(args):
        # A zero factor, or a guard that decides, hides whatever else is there.
        hidden = node.op == "*" and any(not arg.any() for arg in known)
        if node.op in ("/", "and", "or") and args[0] is not None:
            hidden = args[0].any() == (node.op == "or")
        return np.array([value(node)]) if hidden else None
    if node.op in _LOGICAL or all(len(arg) == 1 for arg in known):
        return np.array([value(node)])
    if node.op in ("min", "max"):
        gap = np.trim_zeros(np.polynomial.polynomial.polysub(*known), "f")
        return known[int(len(gap) > 0 and (gap[0] > 0) == (node.op == "min"))]
    if node.op in ("neg", "abs"):
        return -known[0] if node.op == "neg" or value(node.args[0]) < 0 else known[0]
    found = _arithmetic(node.op, *known) if len(known) == 2 else None
    return found if found is not None and len(found) <= _MAX_DEGREE + 1 else None


def _arithmetic(op: str, left: Floats, right: Floats) -> Floats | None:
    algebra = np.polynomial.polynomial
    if op in ("+", "-"):
        return np.asarray(algebra.polyadd(left, right if op == "+" else -right), dtype=float)
    if op == "*":
        return np.asarray(algebra.polymul(left, right), dtype=float)
    if op == "/" and not left.any():
        return left
    if op == "/" and len(right) == 1:
        return np.asarray(left / right[0])
    if op == "**" and len(right) == 1 and right[0] in range(_MAX_DEGREE + 1):
        return np.asarray(algebra.polypow(left, int(right[0])), dtype=float)
    return None
