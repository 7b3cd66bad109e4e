"""Runs Storm in a process of its own: it prints as it works, and a division by 0 kills it.

When Storm builds a chain it merges the commands that a state enables and averages their rewards,
which keeps the mean and loses the variance. So it is given an MDP, in which each command stays a
choice of its own, with its action and its rewards. The "probabilities" are then the chain's rates.
"""

import json
import re
import signal
import subprocess
import sys
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from planner.errors import InvalidInput
from planner.files.model_checkers.chain import ROUNDING, ParsedChain, described
from planner.files.model_checkers.line_reader import require_room
from planner.files.model_checkers.umb import Branches, branches_of
from planner.files.model_checkers.umb_archive import UmbArchive
from planner.support.limits import limits

IDLE = "planner_idle"
"""An action that is no part of the chain."""
_STRAYED = "_OutOfBoundsBit"
_LEAST = -1e200
"""Restating turns minus infinity, for which Storm has no name, into a multiple of -1e300."""
_SCRIPT = Path(__file__).with_name("storm_script.py")


class Restated(NamedTuple):
    """A model for Storm, in the language "prism" or "jani", with no undefined constant."""

    name: str
    language: str
    kind: str
    mdp: str
    chain: str
    """The same as a chain, in which Storm can look for a fault."""
    notes: list[str]
    unsplit: str | None = None
    """If a DTMC's commands were split up for `mdp`, an MDP in which they are whole."""


def explore(restated: Restated) -> ParsedChain:
    """The chain that the model describes."""
    name = restated.name
    if find_spec("stormpy") is None and sys.platform == "win32":
        raise InvalidInput(
            f"reading {name} takes stormpy, which has no release for Windows. Have PRISM export "
            "the model as .tra, .sta and reward files, or run the planner under WSL."
        )
    if find_spec("stormpy") is None:
        raise InvalidInput(
            f"reading {name} takes stormpy. Install it with: pip install "
            "'runlength-planner[prism]'. Or export the model as .tra, .drn or .umb files."
        )
    archive, model = _explored(restated, restated.mdp)
    if np.any(model.variables.pop(_STRAYED, False)):
        fault = _one_line(_run(restated, restated.chain, checks=True)[0].get("error", ""))
        cause = fault if "bound" in fault else "An update takes a variable out of its bounds"
        raise InvalidInput(
            f"{name} is not a valid model. {cause.rstrip('.')}. Widen the variable's range, or add "
            "a guard that keeps it in range."
        )
    if restated.kind == "dtmc":
        whole = _explored(restated, restated.unsplit) if restated.unsplit else (archive, model)
        _require_sums(*whole)
    chain = _chain(archive, model, restated.language, restated.kind)
    chain.notes += restated.notes
    return chain


def _explored(restated: Restated, text: str) -> tuple[UmbArchive, Branches]:
    report, content = _run(restated, text, checks=False)
    if re.search("single initial state|unknown numerical binary", report.get("error", "")):
        raise InvalidInput(
            f"Storm finds no initial state in {restated.name}. Either no state meets the condition "
            "for it, or that takes a power or a logarithm of a variable, which Storm cannot solve."
        )
    if "error" in report:
        raise InvalidInput(f"Storm cannot read {restated.name}: {_one_line(report['error'])}")
    require_room(report["size"], restated.name)
    archive = UmbArchive(restated.name, content)
    return archive, branches_of(archive)


def _run(restated: Restated, text: str, checks: bool) -> tuple[Any, bytes]:
    """The script's report, and any UMB file that it wrote."""
    most_states = int(min(limits().states, 2**53))
    job = {"language": restated.language, "most_states": most_states, "checks": checks}
    with TemporaryDirectory(prefix="planner-") as temporary:
        folder = Path(temporary)
        (folder / "model").write_text(text, "utf-8", errors="replace")
        (folder / "job.json").write_text(json.dumps(job))
        command = [sys.executable, "-P", str(_SCRIPT), temporary]
        ended = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        if ended.returncode:
            raise InvalidInput(f"Storm stopped while reading {restated.name}. {_cause(ended)}")
        saved = folder / "model.umb"
        content = saved.read_bytes() if saved.exists() else b""
        return json.loads((folder / "report.json").read_text()), content


def _require_sums(archive: UmbArchive, model: Branches) -> None:
    """Storm's own check allows nothing for rounding, and so refuses 0.7 + 0.2 + 0.1."""
    sums = np.bincount(model.choice, model.probability, len(model.owner))
    for choice in np.flatnonzero(~(np.abs(sums - 1) <= ROUNDING))[:1]:
        kinds = archive.index.transition_system.choice_actions
        action, names = archive.actions("choices", len(sums), kinds)
        state = described(model.owner[choice], model.variables)
        raise InvalidInput(
            f"{archive.name} is not a valid model. In state {state}, the probabilities of a "
            f"command [{names[action[choice]]}] sum to {sums[choice]:g}, but they must sum to 1."
        )


def _one_line(message: str) -> str:
    """Storm's words, less its places in a text that the user has not seen."""
    words = " ".join(message.split()).removesuffix(" ^")
    return re.sub(r"^\w+(Exception|Error): (Parsing error at \d+:\d+: )?", "", words)[:600]


def _cause(ended: "subprocess.CompletedProcess[bytes]") -> str:
    if ended.returncode == -signal.SIGFPE:
        return "The model divides by 0; check its constants."
    last = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    return last[:300] or "The model may be malformed, or too large for the memory."


def _chain(archive: UmbArchive, model: Branches, language: str, kind: str) -> ParsedChain:
    name, size, owner, labels = archive.name, model.size, model.owner, model.labels
    if model.rewards["branches"]:
        raise InvalidInput(
            f"Storm cannot read {name}: its rewards depend on a transition's target, which is not "
            "supported."
        )
    kinds = archive.index.transition_system.choice_actions
    action, names = archive.actions("choices", len(owner), kinds)
    # Storm gives a deadlock a loop, which in a CTMC would count as an event.
    enabled = (np.array(names) != IDLE)[action] & ~labels["deadlock"][owner]
    commands = np.bincount(owner[enabled], minlength=size)
    labels["deadlock"] = commands == 0
    real = (model.probability != 0) & enabled[model.choice]
    choice, weight, target = model.choice[real], model.probability[real], model.target[real]
    source = owner[choice]
    if kind == "dtmc":
        # A DTMC picks evenly among its enabled commands, whose branches JANI's rewriting split up.
        whole = np.maximum(np.rint(np.bincount(source, weight, size)), 1)
        weight = weight / (whole if language == "jani" else commands)[source]
    chain = ParsedChain(name, kind, size, source, target, weight, action[choice], names)
    chain.variables, chain.labels = _by_name(model.variables), _by_name(labels)
    chain.state_rewards = _by_name(model.rewards["states"])
    for key, amounts in _by_name(model.rewards["choices"]).items():
        chain.transition_rewards[key] = amounts[choice]
    for rewards in (chain.state_rewards, chain.transition_rewards):
        rewards |= {key: np.where(each < _LEAST, -np.inf, each) for key, each in rewards.items()}
    if language == "jani":
        # Its labels and rewards are transient variables, which Storm lists among the others.
        for transient in (*labels, *chain.state_rewards, *chain.transition_rewards):
            if transient not in ("init", "deadlock"):
                chain.variables.pop(transient, None)
        if chain.state_rewards and labels["deadlock"].any():
            chain.notes.append(
                f"Storm gives the deadlock states of {name} no state reward. If they should earn "
                "one, give them a self-loop."
            )
    return chain


def _by_name(group: Mapping[str, Any]) -> dict[str, Any]:
    return {name: group[name] for name in sorted(group)}
