"""How long to run a steady-state simulation, and how much of it to throw away.

Describe the system with a model such as `Queue`, `Network`, `CTMC` or `Rules`, and pass it to
`plan`. `validate` tests the plan by simulation, and `analyze` tests your own simulator's output.
`select` finds the best of its designs.
`experiment` runs your own simulator until a width, a target or the best design is settled.

>>> import planner
>>> queue = planner.Queue(arrival_rate=0.9, service_rate=1)
>>> round(planner.plan(queue, relative=0.05).run_length)
648780
"""

import typing as _typing

from planner import gallery
from planner.analysis.differences import Difference
from planner.analysis.result import Agreement, Analysis
from planner.asymptotics.figures import Asymptotics, SamplingError
from planner.asymptotics.transient import Transient
from planner.errors import (
    InvalidInput,
    NoSteadyState,
    NumericalFailure,
    PlannerError,
    RunFailed,
    TooLarge,
)
from planner.estimation.analysis import Estimate
from planner.estimation.checks import Check
from planner.experiments.entry import experiment
from planner.experiments.result import Experiment
from planner.experiments.running.store import load_runs
from planner.files import load
from planner.files.outputs import load_output
from planner.formulas.result import ClosedForm, Formulas
from planner.functions import (
    analyze,
    compare,
    drift,
    formula,
    plan,
    run_until,
    select,
    simulate,
    solve,
    sweep,
    transient,
    validate,
)
from planner.models.birth_death import BirthDeath
from planner.models.ctmc import CTMC
from planner.models.diffusion import Diffusion
from planner.models.dtmc import DTMC
from planner.models.heavy_traffic import HeavyTraffic
from planner.models.known import Known
from planner.models.network import Network
from planner.models.packet_queue import PacketQueue
from planner.models.queue import Queue
from planner.models.rbm import RBM
from planner.models.rules import Rules
from planner.models.system.model import System
from planner.planning.comparison import Comparison
from planner.planning.result import InputUncertainty, Plan, Regeneration, SingleRun
from planner.planning.sweep import Sweep
from planner.plots import plot
from planner.plots.report import report
from planner.selection.result import Selection
from planner.simulation.gsmp import GSMP, History
from planner.simulation.recursion import Recursion, Trajectory
from planner.simulation.simulate import Simulation
from planner.solvers.finite_chain import fundamental_matrix
from planner.study.saving import save
from planner.study.study import Study
from planner.validation.foster_lyapunov import DriftCheck
from planner.validation.verdict import Validation

__all__ = [
    "CTMC",
    "DTMC",
    "GSMP",
    "RBM",
    "Agreement",
    "Analysis",
    "Asymptotics",
    "BirthDeath",
    "Check",
    "ClosedForm",
    "Comparison",
    "Difference",
    "Diffusion",
    "DriftCheck",
    "Estimate",
    "Experiment",
    "Formulas",
    "HeavyTraffic",
    "History",
    "InputUncertainty",
    "InvalidInput",
    "Known",
    "Network",
    "NoSteadyState",
    "NumericalFailure",
    "PacketQueue",
    "Plan",
    "PlannerError",
    "Queue",
    "Recursion",
    "Regeneration",
    "Rules",
    "RunFailed",
    "SamplingError",
    "Selection",
    "Simulation",
    "SingleRun",
    "Study",
    "Sweep",
    "System",
    "TooLarge",
    "Trajectory",
    "Transient",
    "Validation",
    "analyze",
    "compare",
    "drift",
    "experiment",
    "formula",
    "fundamental_matrix",
    "gallery",
    "load",
    "load_output",
    "load_runs",
    "plan",
    "plot",
    "report",
    "run_until",
    "save",
    "select",
    "simulate",
    "solve",
    "sweep",
    "transient",
    "validate",
]

__version__: str

if not _typing.TYPE_CHECKING:
    # Read on first use, since that is slow. A type checker that saw this would allow any name.
    def __getattr__(name: str) -> str:
        if name != "__version__":
            raise AttributeError(f"module 'planner' has no attribute {name!r}")
        from importlib.metadata import version

        return version("runlength-planner")
