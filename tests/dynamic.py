"""A system with any of several dynamic features, for the planner and independently in SimPy."""

import random

import numpy as np
import simpy

from tests.systems import exp, step, system

FEATURES = ["overflow", "retry", "shortest job", "slowing", "gate", "deadline", "bursts", "first"]


def described(features):
    at_a = step("a", "constant(work)", next="choice")
    if "shortest job" in features:
        at_a["priority"] = "work"
    if "overflow" in features:
        at_a |= {"balk_at": 1, "otherwise": "choice"}
    if "retry" in features:
        at_a |= {"patience": exp(1), "otherwise": "pause"}
    onward = {"first": ["b", "c"]} if "first" in features else "b"
    if "deadline" in features:
        onward = {"if": "sojourn_time > 2", "then": "exit", "else": onward}
    slowing = " + 0.1 * min(b_queue, 3)" * ("slowing" in features)
    steps = [step(wait_until="b < 2")] * ("gate" in features) + [at_a]
    steps += [step((), exp(2), name="pause", next="a")] * ("retry" in features)
    steps += [step(name="choice", next=onward), step("b", f"gamma(0.7{slowing}, 0.5)", next="exit")]
    steps += [step("c", "uniform(1, 3)")] * ("first" in features)
    bursts = {"values": [0.4, 1.6], "durations": [exp(10), "uniform(2, 8)"]}
    customers = {
        "arrival_rate": bursts if "bursts" in features else 0.8,
        "attributes": {"work": exp(1.6)},
        "steps": steps,
    }
    return system(
        {"a": {"servers": 2}, "b": {}} | ({"c": {}} if "first" in features else {}), p=customers
    )


class InSimPy:
    """`records` has each customer's stay and wait, in the order of leaving."""

    def __init__(self, features, length, seed=1):
        self.features, self.env, self.rng = features, simpy.Environment(), random.Random(seed)
        self.a = simpy.PriorityResource(self.env, 2)
        self.b, self.c = simpy.Resource(self.env), simpy.Resource(self.env)
        self.outside, self.records, self.rate = [], [], 0.8
        if "bursts" in features:
            self.env.process(self.regimes())
        self.env.process(self.arrivals())
        self.env.run(length)
        self.records = np.array(self.records)

    def regimes(self):
        while True:
            self.rate = 0.4
            yield self.env.timeout(self.rng.expovariate(0.1))
            self.rate = 1.6
            yield self.env.timeout(self.rng.uniform(2, 8))

    def arrivals(self):
        most = 1.6 if "bursts" in self.features else self.rate
        while True:
            yield self.env.timeout(self.rng.expovariate(most))
            if self.rng.random() * most < self.rate:
                self.env.process(self.customer())

    def customer(self):
        env, began, waited = self.env, self.env.now, 0.0
        if "gate" in self.features and (self.outside or self.b.count + len(self.b.queue) >= 2):
            self.outside.append(env.event())
            yield self.outside[-1]
            waited = env.now - began
        waited += yield from self.visit_a(self.rng.expovariate(1 / 1.6))
        if not ("deadline" in self.features and env.now - began > 2):
            waited += yield from self.visit_b()
        self.records.append((env.now - began, waited))

    def visit_a(self, work):
        env, waited, retries = self.env, 0.0, "retry" in self.features
        priority = work * ("shortest job" in self.features)
        while True:
            came = env.now
            if "overflow" not in self.features or all(r.priority > priority for r in self.a.queue):
                with self.a.request(priority) as turn:
                    yield turn | env.timeout(self.rng.expovariate(1)) if retries else turn
                    waited += env.now - came
                    if turn.triggered:
                        yield env.timeout(work)
                        return waited
            if not retries:
                return waited
            yield env.timeout(self.rng.expovariate(0.5))

    def visit_b(self):
        env, came, turn = self.env, self.env.now, self.b.request()
        pool = self.b
        if "first" in self.features and not turn.triggered:
            other = self.c.request()
            yield turn | other
            if turn.triggered:
                other.cancel()
            else:
                turn.cancel()
                pool, turn = self.c, other
                self.open_gate()
        yield turn
        waited = env.now - came
        mean = 0.7 + 0.1 * min(len(self.b.queue), 3) * ("slowing" in self.features)
        time = self.rng.gammavariate((mean / 0.5) ** 2, 0.25 / mean)
        yield env.timeout(time if pool is self.b else self.rng.uniform(1, 3))
        pool.release(turn)
        self.open_gate()
        return waited

    def open_gate(self):
        while self.outside and self.b.count + len(self.b.queue) < 2:
            self.outside.pop(0).succeed()
