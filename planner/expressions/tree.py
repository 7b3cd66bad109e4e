"""The checked tree of an expression."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from planner.errors import InvalidInput
from planner.support.suggestions import suggestion
from planner.support.wording import shown

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
UNARY_FUNCTIONS = ("abs", "exp", "log", "sqrt", "floor", "ceil", "sin", "cos", "tanh")


@dataclass(frozen=True, repr=False)
class Expression:
    """One node. Truth values are the numbers 1 and 0.

    `op` is "number" (with `value`), "name" (with `name`), "neg", "not", "and", "or",
    "if" (condition, then, else), one of `+ - * / % **`, a comparison, "min" or "max" (each with
    two arguments), or a unary function. The root keeps the `text` that it was parsed from.
    """

    op: str
    args: tuple["Expression", ...] = ()
    value: float = 0.0
    name: str = ""
    text: str = field(default="", compare=False)

    def __repr__(self) -> str:
        return repr(self.text) if self.text else f"<{self.op}>"

    def walk(self) -> Iterator["Expression"]:
        """This node and every node below it."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending += node.args

    @property
    def names(self) -> frozenset[str]:
        """The names that the expression reads."""
        return frozenset(node.name for node in self.walk() if node.op == "name")

    @property
    def is_condition(self) -> bool:
        """Whether it is true or false, so that its mean is a share."""
        return self.op in (*COMPARISONS, "and", "or", "not")

    def substitute(self, definitions: Mapping[str, "Expression"]) -> "Expression":
        """Put each definition in place of its name, keeping the user's text for messages."""
        if self.op == "name" and self.name in definitions:
            return replace(definitions[self.name], text=self.text)
        if not self.args:
            return self
        return replace(self, args=tuple(arg.substitute(definitions) for arg in self.args))

    def require_names(self, known: Collection[str], *loc: str | int) -> None:
        """Refuse a name that is not in `known`."""
        for name in sorted(name for name in self.names if name not in known):
            where = "" if name == self.text else f" in the expression {shown(self.text)}"
            raise InvalidInput(f"unknown name '{name}'{where}. {suggestion(name, known)}", *loc)


def constant(value: float) -> Expression:
    """The expression that is this number."""
    return Expression("number", value=float(value), text=repr(float(value)).removesuffix(".0"))
