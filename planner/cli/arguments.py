"""From words on the command line to a study's document."""

import json
import re
import sys
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from planner.errors import InvalidInput
from planner.files import model_checkers, read_document
from planner.files.models import read_piped_model
from planner.files.source import Reading, Source
from planner.gallery import STUDIES
from planner.models.distributions.written import split_outside_brackets
from planner.models.kinds import KINDS
from planner.models.known import is_analysis, study_of_analysis
from planner.study.paths import with_field
from planner.support.suggestions import suggestion

Settings = Annotated[
    list[str] | None, Argument(metavar="[KEY=VALUE]...", help="Fields of the model.")
]
Start = Annotated[
    str | None, Option(help='A state, a JSON list of probabilities, or "stationary".')
]
Replications = Annotated[
    str | None, Option(metavar="NUMBER", help="Independent runs (1 if not given).")
]
_MAX_RANGE_VALUES = 100_000
"""Stops a mistyped range from filling the memory. The requests have lower limits of their own."""
_SUBJECTS = f"A file, a kind ({', '.join(KINDS)}) or an example ({', '.join(STUDIES)}). "
_SUBJECTS += "Give - for standard input."

# Groups of options, by the names of the fields that they set.
STUDY = {
    "subject": Annotated[str, Argument(metavar="KIND_OR_FILE", help=_SUBJECTS)],
    "settings": Settings,
    "measures": Annotated[
        list[str] | None, Option("--measure", help="A name, an expression or JSON. May repeat.")
    ],
    "start": Start,
}
_BY_MEASURE = "[MEASURE=]NUMBER"
PRECISION = {
    **{
        name: Annotated[list[str] | None, Option(metavar=_BY_MEASURE, help=f"{text} May repeat.")]
        for name, text in (
            ("relative", "Half-width over the mean (0.05)."),
            ("absolute", "Half-width in the measure's units."),
            ("relative_width", "Full width over the mean."),
        )
    },
    "confidence": Annotated[str | None, Option(metavar="NUMBER", help="Confidence level (0.95).")],
    "target": Annotated[list[str] | None, Option(help='As "wait <= 15" or ">= 0.8". May repeat.')],
    "power": Annotated[
        str | None, Option(metavar="NUMBER", help="Chance to settle a target (0.9).")
    ],
    "tolerance": Annotated[
        list[str] | None, Option(metavar=_BY_MEASURE, help="Nearer a bound is too close to call.")
    ],
}
GOALS = PRECISION | {
    "minimize": Annotated[str | None, Option(help="An expression, or true for the only measure.")],
    "maximize": Annotated[str | None, Option(help="The same, for the greatest.")],
    "indifference": Annotated[
        str | None, Option(metavar="NUMBER", help="A difference in it that does not matter.")
    ],
}
TIME_UNIT = {
    "time_unit": Annotated[
        str | None, Option(help='Such as minutes. Durations such as "30 days" are then accepted.')
    ],
}
HORIZON = TIME_UNIT | {
    "horizon": Annotated[
        str | None, Option(metavar="NUMBER", help="The length of a terminating study's runs.")
    ],
}
PLANNING = HORIZON | {
    "replications": Replications,
    "budget": Annotated[
        str | None, Option(metavar="NUMBER", help="Total simulated time, in place of a width.")
    ],
    "bias_fraction": Annotated[
        str | None, Option(metavar="NUMBER", help="Bias over half-width allowed (0.05).")
    ],
}
REPORTING = {
    "events_per_second": Annotated[
        str | None, Option(metavar="NUMBER", help="Your simulator's speed.")
    ],
    "regeneration_state": Annotated[str | None, Option(help="Count this state's cycles.")],
}
SEED = {
    "seed": Annotated[
        str | None, Option(metavar="NUMBER", help="The same seed gives the same answer.")
    ]
}
BASIS = {
    "method": Annotated[str | None, Option(help="The method for a chain (automatic).")],
    "basis": Annotated[str | None, Option(help="auto, exact, approximation or simulated.")],
}
PILOT = SEED | {
    "pilot_events": Annotated[
        str | None, Option(metavar="NUMBER", help="The most events for a pilot (3e8).")
    ],
}
SENSITIVITIES = {
    "sensitivities": Annotated[
        bool | None, Option("--sensitivities", help="Say how much each input matters.")
    ]
}
DISTRIBUTIONS = {
    "distributions": Annotated[
        list[str] | None, Option("--distribution", help="For a queue, as in service=lognormal.")
    ],
}
PARALLEL = {
    "workers": Annotated[int | None, Option(help="How many threads to use.")],
    "scheduler": Annotated[str | None, Option(metavar="ADDRESS", help="A Dask cluster to use.")],
}
READING = {
    "kind": Annotated[str | None, Option(help="ctmc or dtmc, if the file does not say.")],
    "encoding": Annotated[str | None, Option(help="The file's code page, such as cp1252.")],
    "decimal": Annotated[str | None, Option(help="The file's decimal mark: . or ,")],
    "sheet": Annotated[str | None, Option(help="The sheet of a workbook.")],
}
PLOT = {
    "plot": Annotated[
        Path | None, Option(metavar="FILE", help="Save a PNG, SVG or PDF; - prints SVG.")
    ]
}
CSV = {
    "csv": Annotated[
        Path | None, Option(metavar="FILE", help="Save the rows as CSV; - prints them.")
    ]
}
REPORT = {"report": Annotated[Path | None, Option(metavar="FILE", help="Save an HTML report.")]}
DESIGNS = {
    "over": Annotated[
        list[str] | None, Option(help="FIELD=1,2,5 or FIELD=FIRST:LAST:STEP. May repeat.")
    ],
    "designs": Annotated[
        list[str] | None, Option("--designs", help="NAME:FIELD=VALUE,FIELD=VALUE. May repeat.")
    ],
}
STRICT = {
    "strict": Annotated[bool, Option("--strict", help='Exit with 1 if the verdict is "disagrees".')]
}
PRINTING = {
    "details": Annotated[bool, Option("--details", help="Print all the figures.")],
    "as_json": Annotated[bool, Option("--json", help="Print what the REST route returns.")],
}
STANDARD = "-"
"""The name of standard input or output."""


def value_of(text: str | None) -> Any:
    """A number, list or object if the text is JSON; otherwise the text."""
    if text is None:
        return None
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        if text.lstrip().startswith(("[", "{")):
            message = f"{text[:80]!r} is not valid JSON: {error}. Put names in double quotes."
            raise InvalidInput(message) from None
    try:
        return float(text)
    except ValueError:
        return text


def goal_fields(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags, with those of `GOALS` as a request's fields. Of a repeated one the last counts."""
    fields = flags | {"target": flags["target"] or None}
    for name in ("relative", "absolute", "relative_width", "tolerance"):
        words = [word.rpartition("=") for word in flags[name] or ()]
        named = {measure.strip(): value for measure, _, value in words}
        if "" in named and len(named) > 1:
            raise InvalidInput("give one for all the measures, or name each.", name)
        fields[name] = named.get("", named or None)
    for name in flags.keys() & {"minimize", "maximize"}:
        fields[name] = True if str(flags[name]).lower() == "true" else flags[name]
    return fields


def design_fields(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags, with those of `DESIGNS` as a request's fields."""
    over = {key: values_of(text) for key, text in pairs(flags["over"]).items()}
    return flags | {"over": over or None, "designs": _designs(flags["designs"])}


def _designs(words: list[str] | None) -> Any:
    """From JSON, or from words such as "now:beds=20,nurses=3"."""
    if not words or words[0].lstrip().startswith(("{", "[")):
        return value_of(" ".join(words)) if words else None
    found = {}
    for name, _, settings in (word.partition(":") for word in words):
        if "=" in name or name in found:
            raise InvalidInput("give each its own name, as in now:beds=20,nurses=3.", "designs")
        fields = pairs([s.strip() for s in split_outside_brackets(settings, ",") if s.strip()])
        found[name] = {key: value_of(text) for key, text in fields.items()}
    return found


def measure_fields(measures: list[str] | None) -> dict[str, Any]:
    """The `measure` or `measures` that the flags give."""
    if measures and len(measures) > 1:
        return {"measures": {text: value_of(text) for text in measures}}
    return {"measure": value_of(measures[0])} if measures else {}


def document_of(subject: str, settings: list[str] | None, reading: Reading) -> dict[str, Any]:
    """The study that a model kind or a file names, with KEY=VALUE settings applied."""
    if subject in KINDS:
        document: dict[str, Any] = {"kind": subject}
    elif subject == STANDARD:
        document = read_piped_model(sys.stdin.buffer.read(), reading)
    elif Source(subject, b"").suffix in model_checkers.SUFFIXES:
        # PRISM and Storm take several at once, with commas between them.
        each = [part for word in settings or () for part in re.split(r",(?=\w+=)", word)]
        constants = {key: value_of(text) for key, text in pairs(each).items()}
        return read_document(Path(subject), reading.replace(constants=constants))
    elif subject in STUDIES or Path(subject).suffix:
        document = read_document(Path(subject), reading)
    else:
        advice = suggestion(subject, [*KINDS, *STUDIES])
        raise InvalidInput(f"{subject!r} is neither a model kind nor a study file. {advice}")
    if is_analysis(document):
        document = study_of_analysis(document)
    elif "kind" in document:
        document = {"model": document}
    for key, text in pairs(settings).items():
        if isinstance(model := document.get("model"), dict):
            document["model"] = with_field(model, key, value_of(text))
    return document


def pairs(settings: list[str] | None) -> dict[str, str]:
    """KEY=VALUE words, split."""
    found = {}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not (key and equals and text):
            raise InvalidInput(
                f"got {setting!r}, but write KEY=VALUE, without spaces around =. Put a value that "
                'has spaces in quotes, as in "30 days".'
            )
        found[key if "." in key else key.replace("-", "_")] = text
    return found


def values_of(text: str) -> Any:
    """A list, from `1,2,5`, from JSON, or from `FIRST:LAST:STEP` with both ends included."""
    if text.lstrip().startswith("["):
        return value_of(text)
    if ":" not in text:
        if re.search(r"[0-9],0[0-9]{2}(?![0-9])", text):
            message = f"got {text!r}, in which a comma could part two values or mark thousands."
            raise InvalidInput(f"{message} In a list, write numbers without commas.")
        return [value_of(item.strip()) for item in split_outside_brackets(text, ",")]
    try:
        first, last, step = map(Decimal, (*text.split(":"), "1")[: max(3, text.count(":") + 1)])
        count = int((last - first) / step) + 1
        if not 0 < count <= _MAX_RANGE_VALUES:
            raise ValueError
    except (ValueError, ArithmeticError):
        raise InvalidInput(f"got {text!r}, but a range is FIRST:LAST:STEP, as in 1:9:2.") from None
    return [value_of(str(first + k * step)) for k in range(count)]
