"""An experiment from end to end."""

import json
import math
import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import Any

from planner.errors import InvalidInput, NoSteadyState, TooLarge
from planner.experiments.cost import Cost
from planner.experiments.decision import Decision, cost_of
from planner.experiments.doubts import doubts_of, of_limit
from planner.experiments.findings import RECORD_NAMES, Findings
from planner.experiments.request import ExperimentRequest
from planner.experiments.result import Detail, Experiment
from planner.experiments.running.calls import Simulator, global_generators_kept
from planner.experiments.running.dispatch import Dispatch, Exhausted
from planner.experiments.running.runs import Runs
from planner.experiments.running.store import Store, run_record
from planner.experiments.samples import Samples
from planner.experiments.simulators.logs import Reading
from planner.experiments.steady_state import Restart, SteadySamples, first_length
from planner.experiments.summary import methods_of, summary_of
from planner.study.designs import Design, designs_of
from planner.study.goals import Aims
from planner.support.progress import progress

MAX_DESIGNS = 1000


def conduct(
    request: ExperimentRequest,
    simulator: Simulator,
    store: str | os.PathLike[str] | None = None,
    workers: Any = None,
) -> Experiment:
    """Run the simulator until what is asked is settled, or a limit is reached."""
    designs = designs_of(request.over, request.designs, MAX_DESIGNS)
    fields = _checked_fields(request, simulator, designs)
    wanted = tuple(name for name in request.names() if name not in fields)
    options = (request.time_column, request.where, request.time_unit)
    reading = Reading(request.measures, wanted, fields, *options)
    with ExitStack() as stack:
        stack.enter_context(global_generators_kept())
        kept = None
        if store is not None:
            kept = Store(store, _signature(request), simulator.fingerprint())
            stack.callback(kept.close)
        limits = (request.timeout, request.max_seconds)
        dispatch = stack.enter_context(closing(Dispatch(simulator, reading, workers, *limits)))
        cost = Cost(stack.enter_context(progress("Making the first runs")))
        runs = Runs(request, designs, dispatch, kept, cost.pulse)
        samples, aims = _begun(request, runs, fields)
        cost.samples, limit = samples, None
        while True:
            decision = Decision(request, aims, samples, request.min_replications)
            try:
                decision.settle(cost.expect)
                if isinstance(samples, SteadySamples):
                    _confirm(samples, decision)
            except Restart:
                continue
            except Exhausted as reached:
                limit = str(reached)
                if isinstance(samples, SteadySamples):
                    samples.fall_back()
                decision.observe()
            return _result(Findings(decision, samples), fields, limit, cost)


def _confirm(samples: SteadySamples, decision: Decision) -> None:
    """On the design that was chosen, or else the one that took most runs."""
    designs = decision.contenders() or [d for d in decision.designs if d not in samples.dropped]
    if designs and samples.count(design := max(designs, key=samples.count)):
        samples.confirm(design)


def _checked_fields(
    request: ExperimentRequest, simulator: Simulator, designs: Sequence[Design]
) -> tuple[str, ...]:
    fields = tuple(dict.fromkeys(field for design in designs for field in design.fields))
    for field in (field for field in fields if field in RECORD_NAMES):
        message = f"a design's field cannot be called {field!r}, which the answer uses. Rename it."
        raise InvalidInput(message, "over")
    for design in designs:
        simulator.require_fields(design.fields)
    if request.min_length and not simulator.takes_length:
        raise InvalidInput("the simulator takes no `length`. Leave this out.", "min_length")
    return fields


def _signature(request: ExperimentRequest) -> str:
    """The options that change what is read from a run. Merely choosing among results does not."""
    derived = {name: text for name, text in (request.measures or {}).items() if name != text}
    options = {"measures": derived, "time_column": request.time_column, "where": request.where}
    return json.dumps({name: value for name, value in options.items() if value}, sort_keys=True)


def _begun(request: ExperimentRequest, runs: Runs, fields: Sequence[str]) -> tuple[Samples, Aims]:
    """Make the first runs, on a design that is sure to need them, and read the goals."""
    first = 0
    if objective := request.known_objective(fields):
        costs = [cost_of(Samples(runs), objective, design) for design in range(len(runs.designs))]
        first = costs.index(min(costs))
    try:
        length = first_length(runs, first) if runs.dispatch.simulator.takes_length else None
        runs.begin(first, length)
    except Exhausted as reached:
        message = "it was reached before the first runs had ended, so there is no answer yet."
        raise TooLarge(message, str(reached)) from None
    aims = request.aims(runs.measures, fields)
    samples = Samples(runs) if length is None else SteadySamples(runs, aims, length)
    return samples, aims


def _result(found: Findings, fields: tuple[str, ...], limit: str | None, cost: Cost) -> Experiment:
    decision, samples, runs, best = found.decision, found.samples, found.samples.runs, found.best
    request, designs = found.request, found.designs
    if len(samples.dropped) == len(designs) and not decision.verdicts:
        raise NoSteadyState(next(doubts_of(found)), "run")
    further = sum(found.open.values()) if limit else 0.0
    limit = limit if further else None
    further += sum(need - samples.count(d) for (d, _), need in decision.out_of_reach.items())
    warnings = [of_limit(found, limit, further, cost.seconds(further))] if limit else []
    warnings += [*runs.dispatch.warnings, *runs.warnings, *doubts_of(found)]
    keys = [(design, measure) for design in decision.designs for measure in runs.measures]
    judged = 0 if len(designs) == 1 else best
    made = sorted(runs.made.items(), key=lambda item: (item[0][2] or 0, *item[0][:2]))
    return Experiment(
        summary=summary_of(found, not further),
        warnings=tuple(warnings),
        records=tuple(found.record(*key) for key in keys),
        best=None if best is None else dict(designs[best].fields),
        best_name=None if best is None else designs[best].name,
        tied=tuple(dict(designs[design].fields) for design in found.tied),
        meets_target=decision.meets_targets(judged)
        if judged is not None and request.target
        else None,
        settled=not further,
        runs=runs.count,
        reused=runs.reused,
        further_runs=float(math.ceil(further)),
        further_seconds=cost.seconds(further),
        fields=fields,
        measures=tuple(runs.measures),
        confidence=found.confidence,
        indifference=decision.race.indifference if decision.race else None,
        seed=request.seed,
        methods=methods_of(found),
        time_unit=request.time_unit,
        _detail=Detail(
            found.aims,
            [designs[design].label for design, _ in keys],
            [found.sample(*key) for key in keys],
            [run_record(runs.call(key), outcome) for key, outcome in made],
            request.description,
        ),
    )
