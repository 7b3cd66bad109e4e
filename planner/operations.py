"""The operations that the command and the service offer, each from a request to a result."""

from collections.abc import Callable
from typing import NamedTuple

from planner.analysis.analyse import analyse_output
from planner.analysis.request import OutputRequest
from planner.analysis.result import Analysis
from planner.asymptotics.figures import Asymptotics
from planner.asymptotics.transient import Transient, TransientRequest, solve_transient
from planner.formulas import FormulaRequest, Formulas, derive
from planner.inputs.document import Document
from planner.planning.comparison import Comparison, ComparisonRequest, compare_designs
from planner.planning.result import Plan
from planner.planning.sweep import Sweep, SweepRequest, sweep_study
from planner.selection.request import SelectionRequest
from planner.selection.result import Selection
from planner.selection.select import select_design
from planner.simulation.simulate import Simulation, SimulationRequest, simulate_study
from planner.study.study import Study
from planner.support.results import Result
from planner.uncertainty.answers import plan_study, solve_for_figures
from planner.validation.foster_lyapunov import DriftCheck, DriftRequest, check_drift
from planner.validation.verdict import Validation, ValidationRequest, validate_study


class Operation(NamedTuple):
    """What an operation takes and returns, and the function that does it."""

    request: type[Document]
    result: type[Result]
    run: Callable[..., Result]
    purpose: str


OPERATIONS = {
    "solve": Operation(
        Study,
        Asymptotics,
        solve_for_figures,
        "The mean, asymptotic variance and asymptotic bias.",
    ),
    "plan": Operation(Study, Plan, plan_study, "How long to simulate."),
    "transient": Operation(
        TransientRequest, Transient, solve_transient, "Exact figures over a finite time."
    ),
    "sweep": Operation(SweepRequest, Sweep, sweep_study, "Plans across one or two fields."),
    "compare": Operation(
        ComparisonRequest, Comparison, compare_designs, "Runs that tell two designs apart."
    ),
    "select": Operation(SelectionRequest, Selection, select_design, "The best of several designs."),
    "simulate": Operation(SimulationRequest, Simulation, simulate_study, "Run the simulator."),
    "validate": Operation(
        ValidationRequest, Validation, validate_study, "Test the plan against the simulator."
    ),
    "analyze": Operation(
        OutputRequest, Analysis, analyse_output, "An interval from your own simulation's output."
    ),
    "formula": Operation(FormulaRequest, Formulas, derive, "Closed forms in named rates."),
    "drift": Operation(DriftRequest, DriftCheck, check_drift, "Check a Lyapunov function."),
}


def perform(name: str, document: object) -> Result:
    """Check a request and carry it out."""
    operation = OPERATIONS[name]
    return operation.run(operation.request.parse(document))
