"""A single service station."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from planner.errors import InvalidInput, NoSteadyState, within
from planner.expressions import Expression, parse
from planner.inputs.fields import Count, NonNegative, Positive, Servers
from planner.models.base import Leaving, Model, measures_per_customer, per_event
from planner.models.distributions.distribution import Distribution, with_two_moments
from planner.models.distributions.schedule import ArrivalRate, Schedule, Timetable, common_period
from planner.models.distributions.written import LARGEST, Random
from planner.support.wording import number

_CRITICAL_LOAD = 1 - 1e-15
"""A load of 1, less a few roundings: 0.3 against 3 x 0.1 must count as critical."""
_LARGEST_SCV = 1e12
"""Stands for an infinite one."""
_IN_PLACE_OF = {
    "interarrival": ("arrival_rate", "arrival_scv"),
    "service": ("service_rate", "service_scv"),
    "patience": ("abandon_rate",),
}


class Queue(Model):
    """One waiting line, served in order of arrival by identical servers.

    Notes
    -----
    Use one time unit for all rates. The default measure is `number_in_system` (or `n`). The
    others are `number_in_queue`, `number_in_service`, `utilization`, `waiting_time`,
    `sojourn_time`, `delay_probability`, `blocking_probability`, `abandonment_probability` and
    `throughput`. The events are `arrival`, `blocked`, `service` and `abandonment`. A start is a
    number of customers, 0 by default.

    A condition such as "waiting_time <= 15" is a service level. Give each time either as a
    distribution, or as a rate with an SCV. An SCV of 0 stands for a constant time, one below 1 for
    a mixture of two Erlangs, and one above 1 for a two-phase hyperexponential with balanced means.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.9, service_rate=1)
    >>> round(planner.solve(queue, "waiting_time").mean, 6)
    9.0
    >>> queue.replace(servers=2)
    Queue(arrival_rate=0.9, service_rate=1.0, servers=2)
    """

    kind: Literal["queue"] = "queue"
    arrival_rate: ArrivalRate | None = Field(
        None,
        description="Arrivals per unit time: one over the mean time between them. With a "
        "population, it is the rate for each member who is not in the system. It may be a "
        "schedule.",
    )
    service_rate: Positive | None = Field(
        None,
        description="Services that one busy server finishes per unit time: one over the mean "
        "service time.",
    )
    servers: Servers = Field(1, description='The number of servers, or "inf" for no limit.')
    capacity: Count | None = Field(
        None,
        description="The most customers that the system can hold, counting those in service. "
        "Further arrivals are lost.",
    )
    abandon_rate: NonNegative = Field(
        0.0,
        description="The rate at which a waiting customer gives up: one over the mean patience.",
    )
    population: Count | None = Field(
        None,
        description="How many possible customers there are, if that is limited, such as machines "
        "that can fail.",
    )
    arrival_scv: NonNegative = Field(
        1.0,
        description="How much the time between arrivals varies: (standard deviation / mean) "
        "squared. It is 1 for arrivals at random, and 0 for evenly spaced ones.",
    )
    service_scv: NonNegative = Field(
        1.0,
        description="How much a service time varies: (standard deviation / mean) squared. It "
        "is 1 for exponential times, and 0 for constant ones.",
    )
    interarrival: Random | None = Field(
        None,
        description='The time between arrivals, such as "exponential(20)" for a mean of 20. '
        "Give this or an arrival rate.",
    )
    service: Random | None = Field(
        None,
        description='The time that a service takes, such as "lognormal(30, 15)" for a mean of '
        "30 and a standard deviation of 15. Give this or a service rate.",
    )
    patience: Random | None = Field(
        None,
        description='How long a customer waits before giving up, such as "exponential(10)". '
        "Give this or an abandon rate.",
    )

    default_measure: ClassVar[str] = "number_in_system"
    example: ClassVar[Mapping[str, Any]] = {
        "model": {"kind": "queue", "arrival_rate": 0.9, "service_rate": 1}
    }

    @model_validator(mode="after")
    def _check(self) -> Self:
        for time, (rate, *others) in _IN_PLACE_OF.items():
            if getattr(self, time) is not None:
                self._check_time(time, (rate, *others))
            elif getattr(self, rate) is None:
                message = f"this field is missing. Add it, or give `{time}` as a distribution."
                raise InvalidInput(message, rate)
        if isinstance(self.arrival_rate, Schedule):
            with within("arrival_rate"):
                self.arrival_rate.timetable({})
                if self.population or self.arrival_scv != 1:
                    raise InvalidInput(
                        "a schedule of rates needs arrivals at random (Poisson arrivals), with no "
                        "population. Leave out `arrival_scv` and `population`, or give one rate."
                    )
        if self.capacity is not None and self.capacity < self.server_count < math.inf:
            raise InvalidInput(
                f"got {self.capacity}, but it should be at least the {self.servers} servers, "
                "since it counts those in service. Add the servers to the waiting places.",
                "capacity",
            )
        return self

    def _check_time(self, time: str, replaced: Sequence[str]) -> None:
        for field in replaced:
            if getattr(self, field) != type(self).model_fields[field].default:
                raise InvalidInput(f"`{time}` already says this. Give only one of the two.", field)
        with within(time):
            if not getattr(self, time).distribution({}).mean and time != "patience":
                raise InvalidInput("its mean should be above 0.")

    @property
    def arrivals(self) -> Distribution | Timetable:
        """The time between arrivals, or the rates of Poisson arrivals."""
        if self.interarrival is not None:
            return self.interarrival.distribution({})
        rate = self.arrival_rate
        given = rate.timetable({}) if isinstance(rate, Schedule) else rate
        assert given is not None
        return (
            given if isinstance(given, Timetable) else with_two_moments(1 / given, self.arrival_scv)
        )

    @property
    def services(self) -> Distribution:
        """The time of a service."""
        if self.service is not None:
            return self.service.distribution({})
        return with_two_moments(1 / self.mean_service_rate, self.service_scv)

    @property
    def patiences(self) -> Distribution | None:
        """How long a customer is willing to wait, if not for ever."""
        if self.patience is not None:
            return self.patience.distribution({})
        return with_two_moments(1 / self.abandon_rate, 1) if self.abandon_rate else None

    @property
    def mean_arrival_rate(self) -> float:
        """However the arrivals were given."""
        if isinstance(self.arrival_rate, float):
            return self.arrival_rate
        arrivals = self.arrivals
        return arrivals.mean if isinstance(arrivals, Timetable) else 1 / arrivals.mean

    @property
    def mean_service_rate(self) -> float:
        """However the services were given."""
        return self.service_rate or 1 / self.services.mean

    @property
    def abandons(self) -> bool:
        """Whether customers have a limited patience."""
        return bool(self.abandon_rate or self.patience)

    @property
    def period(self) -> float | None:
        return common_period([self.arrivals]) if isinstance(self.arrival_rate, Schedule) else None

    def by_rates(self) -> "Queue":
        """The queue of rates and SCVs with the same two moments, and the same mean patience."""
        if not (self.interarrival or self.service or self.patience or self._has_schedule):
            return self
        arrivals, patience = self.arrivals, self.patiences
        return self.replace(
            **dict.fromkeys(_IN_PLACE_OF),
            arrival_rate=self.mean_arrival_rate,
            arrival_scv=1 if isinstance(arrivals, Timetable) else min(arrivals.scv, _LARGEST_SCV),
            service_rate=self.mean_service_rate,
            service_scv=min(self.services.scv, _LARGEST_SCV),
            abandon_rate=1 / max(patience.mean, 1 / LARGEST) if patience else 0,
        )

    @property
    def _has_schedule(self) -> bool:
        return isinstance(self.arrival_rate, Schedule)

    @property
    def is_phase_type(self) -> bool:
        """Whether `by_rates` describes the very distributions of its times."""
        times = [time.distribution({}) for time in (self.interarrival, self.service) if time]
        forgetful = self.patience is None or self.patience.distribution({}).is_exponential
        return forgetful and all(time.is_phase_type for time in times)

    @property
    def server_count(self) -> float:
        """The number of servers, which may be infinite."""
        return float(self.servers)

    @property
    def max_customers(self) -> int | None:
        """The largest possible number in the system, if there is one."""
        return min((n for n in (self.capacity, self.population) if n is not None), default=None)

    @property
    def load(self) -> float:
        """Offered work per server."""
        return self.mean_arrival_rate / (self.server_count * self.mean_service_rate)

    def require_stable(self) -> None:
        """Refuse a queue that grows without end."""
        if self.load >= _CRITICAL_LOAD and self.max_customers is None and not self.abandons:
            raise NoSteadyState(
                "the queue is overloaded and has no steady state: "
                f"{number(self.mean_arrival_rate)} arrive per unit time, and {self.servers} "
                f"server(s) finish at most {number(self.server_count * self.mean_service_rate)}. "
                "Send fewer, add servers, or set a capacity or a patience.",
                "model",
                "interarrival" if self.interarrival else "arrival_rate",
            )

    def require_random(self) -> None:
        """Refuse a queue in which nothing is left to chance."""
        alike = self.by_rates()
        if not (alike.arrival_scv or alike.service_scv or (self.patiences and self.patiences.scv)):
            message = (
                "the times between arrivals and the service times are both constant: nothing is "
                "random, so there is no run to plan."
            )
            raise InvalidInput(message, "model")

    def input_warnings(self) -> tuple[str, ...]:
        times = (getattr(self, name) for name in _IN_PLACE_OF)
        return tuple(w for time in times if time for w in time.distribution({}).warnings())

    def class_names(self) -> tuple[str, ...]:
        return ()

    def customer_measures(self) -> Mapping[str, Any]:
        return measures_per_customer({})

    @property
    def can_lose(self) -> bool:
        return self.capacity is not None

    def own_names(self, groups: frozenset[int] | None) -> tuple[str, ...]:
        return ("arrival_time",)

    def ways_out(self, places: frozenset[int], groups: frozenset[int] | None) -> Leaving:
        return Leaving(
            lost=(self.capacity or math.inf) < (self.population or math.inf),
            abandoned=self.abandons and self.server_count < (self.max_customers or math.inf),
        )

    def state_names(self) -> tuple[str, ...]:
        return ("n",)

    def definitions(self) -> Mapping[str, Expression]:
        servers = self.servers
        texts = {"number_in_system": "n", "number_in_queue": "0", "number_in_service": "n"}
        if servers != "inf":
            texts["number_in_queue"] = f"max(n - {servers}, 0)"
            texts["number_in_service"] = f"min(n, {servers})"
            texts["utilization"] = f"min(n, {servers}) / {servers}"
        return {name: parse(text) for name, text in texts.items()}

    def event_names(self) -> tuple[str, ...]:
        return ("arrival", "blocked", "service", "abandonment")

    def named_measures(self) -> Mapping[str, Any]:
        admitted, offered = ["arrival"], ["arrival", "blocked"]
        waits = "false" if self.servers == "inf" else f"n >= {self.servers}"
        return {
            "waiting_time": per_event("number_in_queue", admitted),
            "sojourn_time": per_event("number_in_system", admitted),
            "delay_probability": per_event({"events": {"arrival": waits}}, admitted),
            "blocking_probability": per_event({"events": {"blocked": 1}}, offered),
            "abandonment_probability": per_event({"events": {"abandonment": 1}}, offered),
            "throughput": {"events": {"service": 1}},
        }
