"""Measures, read against a model: each becomes a formula in plain time averages."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from planner.errors import InvalidInput, within
from planner.expressions import Expression, constant, evaluate, parse
from planner.models.base import CUSTOMER_NAMES, LAST_EXIT, RUN, Model
from planner.models.explicit import ExplicitChain
from planner.study.customers import (
    as_per_customer,
    customer_sum,
    described,
    doubts,
    doubts_of_outcomes,
    where_and_whose,
)
from planner.study.leavers import served_in_time, who_counts
from planner.study.measures import (
    Earnings,
    Function,
    MeasureValue,
    PerCustomer,
    Quantile,
    Ratio,
    StateValues,
    to_measure,
)
from planner.study.rewards import (
    AnyQuantile,
    CountQuantile,
    CustomerQuantile,
    CustomerReward,
    CustomerSum,
    Reward,
    Selection,
    StateQuantile,
    StateReward,
)
from planner.study.state_functions import StateFunction
from planner.support.suggestions import suggestion
from planner.support.wording import listing, ordinal, shown

MAX_QUANTILES = 16


@dataclass(frozen=True)
class Estimand:
    """One measure. In its `formula`, the name "0" is the average of reward 0, and so on."""

    name: str
    formula: Expression
    customers: int | None = None
    """For an average over customers, the reward that counts them."""
    who_counts: str = ""
    """In words, if it is about customers' times and some may leave unserved."""
    in_time: "Estimand | None" = None
    """Beside such a service level, the share of all arrivals who are served in time. Its name is
    the measure that asks for it. It is found along the way, and sets no run length."""
    is_share: bool = False

    def share_in_time(self, averages: Mapping[str, Any]) -> float | None:
        """The value of `in_time` at these averages of the rewards, if it has one."""
        share = float(evaluate(self.in_time.formula, averages)) if self.in_time else math.nan
        return share if math.isfinite(share) else None

    @property
    def reward(self) -> int | None:
        """The reward whose plain time average this is, if it is one."""
        return int(self.formula.name) if self.formula.op == "name" else None


@dataclass(frozen=True)
class Targets:
    """The measures of a study, and the rewards that they share."""

    rewards: tuple[Reward, ...]
    estimands: tuple[Estimand, ...]
    warnings: tuple[str, ...] = ()


def resolve(
    model: Model,
    measure: MeasureValue | None,
    measures: Mapping[str, MeasureValue] | None = None,
    observe: bool = False,
    ends_empty: bool = False,
) -> Targets:
    """Read one `measure` (None for the model's default), or several named `measures`.

    A mean wait or stay is a ratio of time averages, by Little's law, if the model names that ratio.
    With `observe` it is read off the customers instead, as only a simulator can. If each run
    `ends_empty`, its length is random, and a time average is a ratio to that.
    """
    reader = _Reader(model, observe, ends_empty)
    estimands = []
    named: Mapping[str, MeasureValue | None] = measures or {"": measure}
    for name, each in named.items():
        with within(*(("measures", name) if measures else ("measure",))):
            estimands.append(reader.estimand(name, each))
    if sum(isinstance(reward, AnyQuantile) for reward in reader.rewards) > MAX_QUANTILES:
        raise InvalidInput(f"a study may have at most {MAX_QUANTILES} percentiles.", "measures")
    reader.warnings += doubts_of_outcomes(model, reader.rewards)
    return Targets(tuple(reader.rewards), tuple(estimands), tuple(dict.fromkeys(reader.warnings)))


def _label(measure: MeasureValue) -> str:
    """What to call a measure that has no name."""
    if isinstance(measure, Expression):
        return measure.text
    if isinstance(measure, Function):
        return measure.function.text
    if isinstance(measure, PerCustomer):
        return described(measure)
    if isinstance(measure, Quantile) and measure.of is not None:
        return f"the {ordinal(100 * measure.quantile)} percentile of {_label(measure.of)}"
    if isinstance(measure, Quantile):
        return f"the {measure.quantile:g} quantile"
    if isinstance(measure, Ratio):
        return f"({_label(measure.numerator)}) / ({_label(measure.denominator)})"
    if isinstance(measure, Earnings):
        counted = measure.rate is None and set(measure.events.values()) == {constant(1)}
        return (
            f"the rate of {' and '.join(measure.events)}" if counted else "the amount per unit time"
        )
    return "the measure"


class _Reader:
    def __init__(self, model: Model, observe: bool, ends_empty: bool) -> None:
        self.model, self.observe, self.ends_empty = model, observe, ends_empty
        self.warnings: list[str] = []
        self.definitions = model.definitions()
        self.named = model.named_measures()
        self.state_labels = (model.graph.labels or ()) if isinstance(model, ExplicitChain) else ()
        self.event_rewards = model.event_rewards if isinstance(model, ExplicitChain) else None
        self.rewards: list[Reward] = []
        self.sums: list[tuple[PerCustomer, CustomerSum]] = []
        """What the measure that is being read takes from single customers."""

    def estimand(self, name: str, measure: MeasureValue | None) -> Estimand:
        if measure is None:
            if self.model.default_measure is None:
                choices = listing(self.known_names() | dict(self.named))
                raise InvalidInput(
                    f"a {self.model.kind} model has no default measure. Say what you will "
                    f"estimate, for example with an expression in: {choices}."
                )
            measure = parse(self.model.default_measure)
        self.sums = []
        formula = self.formula(measure)
        customers = self.count_of_customers(formula)
        sentences = (each for _, total in self.sums for each in who_counts(self.model, total))
        counted = " ".join(dict.fromkeys(sentences))
        value = measure.per_customer if isinstance(measure, PerCustomer) else measure
        is_share = isinstance(value, Expression) and (
            value.is_condition or value.name.endswith("_probability")
        )
        label = name or _label(measure)
        return Estimand(label, formula, customers, counted, self.in_time(), is_share)

    def count_of_customers(self, formula: Expression) -> int | None:
        """The reward that counts those over whom the formula is an average or a percentile."""
        is_ratio = formula.op == "/"
        last = formula.args[1] if is_ratio else formula
        match last.op == "name" and self.rewards[int(last.name)]:
            case CustomerReward(who=who) if RUN in who.places:
                return None
            case StateReward(events=events) as below if is_ratio and not below.has_rate:
                return int(last.name) if set(events.values()) == {constant(1)} else None
            case CustomerSum() as below if is_ratio and below == below.count:
                return int(last.name)
            case CustomerQuantile() as percentile if not is_ratio:
                return int(self.average(percentile.count).name)
        return None

    def in_time(self) -> Estimand | None:
        shares = [each for pair in self.sums if (each := served_in_time(self.model, *pair))]
        if len(shares) != 1:
            return None
        (written,) = shares
        total = customer_sum(self.model, form := PerCustomer.parse(written))
        shortest = written if len(written) > 1 else written["per_customer"]
        return Estimand(
            json.dumps(shortest, ensure_ascii=False),
            Expression("/", (self.average(total), self.average(total.count))),
            who_counts=" ".join(["all arrivals", *where_and_whose(form)]),
        )

    def known_names(self) -> dict[str, Any]:
        return dict.fromkeys([*self.definitions, *self.model.state_names()])

    def of_last_exit(self, measure: MeasureValue | None) -> CustomerSum | None:
        """The sum over the replications, if the measure is an expression in their last exits."""
        if not isinstance(measure, Expression) or LAST_EXIT not in measure.names.difference(
            self.known_names()
        ):
            return None
        if not self.ends_empty:
            raise InvalidInput(
                f"{LAST_EXIT} needs runs that go on until everyone has left. "
                'Give horizon = "empty".'
            )
        numbers = {name: each for name, each in self.definitions.items() if not each.names}
        measure.require_names([LAST_EXIT, *numbers])
        return CustomerSum(measure.substitute(numbers), Selection(frozenset([RUN])))

    def per_time(self, reward: Reward) -> Expression:
        total = self.average(reward)
        return (
            Expression("/", (total, self.average(StateReward(constant(1)))))
            if self.ends_empty
            else total
        )

    def formula(self, measure: MeasureValue) -> Expression:
        if total := self.of_last_exit(measure):
            return Expression("/", (self.average(total), self.average(total.count)))
        if isinstance(measure, Expression) and (self.observe or measure.name not in self.named):
            measure = as_per_customer(self.model, measure) or measure
        if isinstance(measure, PerCustomer):
            return self.per_customer(measure)
        if isinstance(measure, Quantile) and measure.of is not None:
            return self.percentile(measure)
        if isinstance(measure, Expression) and measure.name in self.named:
            if self.event_rewards:
                return self.average(StateReward(*self.event_rewards.earnings[measure.name]))
            form = self.model.customer_measures().get(measure.name)
            if form not in (None, self.named[measure.name]):
                self.customer_sum(PerCustomer.parse(form))  # The ratio counts the same customers.
            return self.formula(to_measure(self.named[measure.name]))
        if isinstance(measure, Ratio):
            return Expression("/", tuple(self.part(*side) for side in measure))
        if isinstance(measure, Function):
            known = [*measure.of, *self.known_names(), *self.named]
            known += [LAST_EXIT] * self.ends_empty
            known += CUSTOMER_NAMES * (self.model.class_names() is not None)
            measure.function.require_names(known, "function")
            if not measure.function.names:
                raise InvalidInput(
                    "the function does not use the mean of any measure. Name a measure in it.",
                    "function",
                )
            parts = {
                name: self.part(name, measure.of.get(name, parse(name)))
                for name in sorted(measure.function.names)
            }
            return measure.function.substitute(parts)
        return self.per_time(self.reward(measure))

    def customer_sum(self, form: PerCustomer) -> CustomerSum:
        total = customer_sum(self.model, form)
        self.warnings += doubts(self.model, form, total)
        self.sums.append((form, total))
        return total

    def per_customer(self, form: PerCustomer) -> Expression:
        total = self.customer_sum(form)
        if form.per_time is not None:
            return self.per_time(total)
        for name, other in () if self.observe else self.model.customer_measures().items():
            ratio = self.named.get(name, other)
            alike = ratio != other and other.get("at") == form.at
            if alike and customer_sum(self.model, PerCustomer.parse(other)) == total:
                return self.formula(to_measure(ratio))
        return Expression("/", (self.average(total), self.average(total.count)))

    def percentile(self, measure: Quantile) -> Expression:
        form = measure.of
        if total := self.of_last_exit(form):
            return self.average(CustomerQuantile(total.value, total.who, measure.quantile))
        if isinstance(written := form, Expression):
            form = as_per_customer(self.model, written)
            if (
                form is None
                and written.name not in self.named
                and self.model.state_names() != ("x",)
            ):
                with within("of"):
                    return self.average(CountQuantile(self.expression(written), measure.quantile))
        if not isinstance(form, PerCustomer) or form.per_customer is None:
            raise InvalidInput(
                'a percentile needs something that each customer has, such as "waiting_time"; or '
                'a count, such as "number_in_queue".',
                "of",
            )
        with within("of"):
            total = self.customer_sum(form)
        return self.average(CustomerQuantile(total.value, total.who, measure.quantile))

    def average(self, reward: Reward) -> Expression:
        if reward not in self.rewards:
            self.rewards.append(reward)
        return Expression("name", name=str(self.rewards.index(reward)))

    def part(self, key: str, measure: MeasureValue) -> Expression:
        with within(key):
            return self.formula(measure)

    def reward(self, measure: MeasureValue) -> Reward:
        if isinstance(measure, Quantile):
            if self.model.state_names() != ("x",) or self.model.event_names():
                raise InvalidInput(
                    "a quantile of the state is planned for diffusions and RBM. For customers or a "
                    'count, say what it is `of`, as in "waiting_time".'
                )
            return StateQuantile(measure.quantile)
        if not isinstance(measure, Earnings):
            return StateReward(self.state_function(measure))
        events = self.model.event_names()
        for name in measure.events:
            if name not in events:
                message = f"this model has no event '{name}'. {suggestion(name, events)}"
                raise InvalidInput(message, "events", name)
        with within("events"):
            amounts = {name: self.expression(amount) for name, amount in measure.events.items()}
        if self.event_rewards:
            amounts = {
                part: a for name, a in amounts.items() for part in self.event_rewards.parts[name]
            }
        with within("rate"):
            rate = constant(0) if measure.rate is None else self.state_function(measure.rate)
        return StateReward(rate, amounts)

    def state_function(self, measure: MeasureValue) -> StateFunction:
        if isinstance(measure, Expression):
            return self.expression(measure)
        if isinstance(measure, np.ndarray | StateValues) or callable(measure):
            return cast(StateFunction, measure)
        raise InvalidInput(
            "an amount per unit time depends on the state, so give an expression, a list or "
            "values by state."
        )

    def expression(self, expression: Expression) -> Expression:
        for name in sorted(expression.names & self.named.keys()):
            raise InvalidInput(
                f"'{name}' is an average over events, not a property of the state, so it cannot "
                f"stand inside {shown(expression.text)}. For a function of its mean, write "
                f'{{"function": "{expression.text}"}}.'
            )
        if expression.text not in self.state_labels:
            expression.require_names(self.known_names() | dict(self.named))
        return expression.substitute(self.definitions)
