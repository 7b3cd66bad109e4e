"""Which fields of a request are times or rates, and so may be written with a unit."""

from collections.abc import Callable, Mapping
from typing import Any

from planner.errors import InvalidInput, within
from planner.inputs.durations import Converter, is_duration, to_time_unit
from planner.support.doors import option
from planner.support.time_units import unit_of
from planner.support.wording import shown

_LENGTHS = ("horizon", "budget", "length", "warmup", "end_time", "every")
_TIMES = ("interarrival", "service", "patience", "time", "time_per_size", "up", "down")
_RATES = ("arrival_rate", "service_rate", "abandon_rate", "rate")
_PARTS = ("resources", "classes", "stations", "steps", "breakdowns", "servers", "events")
_WITH_CUSTOMERS = ("queue", "system", "network")
_DEEPEST = 8


def with_durations(document: Any, *, lists: tuple[str, ...] = ()) -> Any:
    """A request's fields, with each duration and rate as a plain number in its `time_unit`.

    `lists` names further fields that hold lists of times.
    """
    if not isinstance(document, Mapping):
        return document
    fields, model = dict(document), document.get("model")
    written = model if isinstance(model, Mapping) else {}
    if "time_unit" in written and "kind" in written:
        raise InvalidInput(
            "this belongs to the study, and not to its model. In a file, write it above the model; "
            f"or else give {option('time_unit')}.",
            *("model", "time_unit"),
        )
    with within("time_unit"):
        unit = None if (given := document.get("time_unit")) is None else to_time_unit(given)
    parameters = written.get("parameters")
    converter = Converter(unit, parameters if isinstance(parameters, Mapping) else ())
    for name in (name for name in (*_LENGTHS, *lists) if name in fields):
        with within(name):
            if isinstance(fields[name], str) and fields[name].rstrip().endswith("%"):
                raise InvalidInput(f"got {shown(fields[name])}, but it is a length, not a share.")
            fields[name] = converter.each(converter.duration, fields[name])
    kind = written.get("kind") or getattr(model, "kind", None)
    if kind in _WITH_CUSTOMERS or (model is None and unit):
        for name in (name for name in ("measure", "measures") if name in fields):
            with within(name):
                fields[name] = _measure(converter, fields[name], _DEEPEST)
    if isinstance(precision := fields.get("precision"), Mapping) and "absolute" in precision:
        with within("precision", "absolute"):
            width = _half_width(converter, precision["absolute"], fields.get("measure"))
        fields["precision"] = {**precision, "absolute": width}
    for name, convert in (
        ("target", converter.inside),
        ("tolerance", converter.duration),
        ("indifference", converter.duration),
    ):
        if name in fields:
            with within(name):
                fields[name] = _by_measure(convert, fields[name])
    if written and kind in (*_WITH_CUSTOMERS, "rules"):
        with within("model"):
            fields["model"] = _model(converter, written, _DEEPEST)
    return fields


def _by_measure(convert: Callable[[Any], Any], given: Any) -> Any:
    if isinstance(given, Mapping):
        return {name: convert(each) for name, each in given.items()}
    return list(map(convert, given)) if isinstance(given, list | tuple) else convert(given)


def _measure(converter: Converter, measure: Any, depth: int) -> Any:
    if depth and isinstance(measure, list | tuple):
        return [_measure(converter, item, depth - 1) for item in measure]
    if depth and isinstance(measure, dict):
        return {
            key: item if key in ("class", "at") else _measure(converter, item, depth - 1)
            for key, item in measure.items()
        }
    found = converter.inside(measure)
    if found is not measure and found != measure.strip() and "_time" not in measure:
        raise InvalidInput(f"{shown(measure)} has a duration, but no time to set it against.")
    return found


def _half_width(converter: Converter, width: Any, measure: Any) -> Any:
    """It is in the measure's units, which are known if the measure is a name or a condition."""
    if not isinstance(text := getattr(measure, "text", measure), str) or isinstance(width, Mapping):
        return _by_measure(converter.duration, width)
    is_time = bool(unit_of(text, "unit"))
    if is_time and isinstance(width, str) and width.rstrip().endswith("%"):
        message = f"got {shown(width)}, but {text} is a time. For a share of it, give `relative`."
        raise InvalidInput(message)
    if not is_time and is_duration(width):
        raise InvalidInput(f"got {shown(width)}, but {shown(text)} is not a time.")
    return converter.rate(width) if text == "throughput" else converter.duration(width)


def _model(converter: Converter, node: Any, depth: int, named: bool = False) -> Any:
    """`named` says that the keys are the user's names, and not fields."""
    if isinstance(node, list | tuple) and depth:
        return [_model(converter, item, depth - 1) if type(item) is dict else item for item in node]
    if not (isinstance(node, Mapping) and depth):
        return node
    found = dict(node)
    for key, value in node.items():
        with within(str(key)):
            if named:
                found[key] = _model(converter, value, depth - 1)
            elif key in _PARTS:
                found[key] = _model(converter, value, depth - 1, key in ("resources", "classes"))
            elif key == "starts":
                found[key] = converter.each(converter.time_of_day, value, node.get("period"))
            else:
                found[key] = _field(converter, key, value)
    return found


def _field(converter: Converter, key: Any, value: Any) -> Any:
    listed = isinstance(value, dict) and "values" in value
    if key in ("period", "until"):
        return converter.time_of_day(value) if key == "until" else converter.duration(value)
    if key == "arrivals" and isinstance(value, dict) and "time" in value:
        return value | {"time": converter.each(converter.time_of_day, value["time"])}
    if key == "arrivals":
        return converter.each(converter.time_of_day, value) if isinstance(value, list) else value
    if key == "durations" and isinstance(value, list):
        return [_field(converter, "time", each) for each in value]
    if key in ("attributes", "set") and isinstance(value, dict):
        return {name: _field(converter, "time", each) for name, each in value.items()}
    if key in ("next", "otherwise", "then", "else") and isinstance(value, dict) and "if" in value:
        return {name: _field(converter, name, each) for name, each in value.items()}
    if key in ("if", "wait_until"):
        return converter.inside(value)
    if key == "parameters" and isinstance(value, dict):
        return {name: converter.rate(converter.duration(each)) for name, each in value.items()}
    if key in _TIMES and listed:
        return value | {"values": converter.each(converter.duration, value["values"])}
    if key in _TIMES:
        return converter.inside(value)
    if key in _RATES and listed:
        return _model(
            converter, value | {"values": converter.each(converter.rate, value["values"])}, 1
        )
    if key in _RATES and is_duration(value):
        raise InvalidInput(
            f'got {shown(value)}, a time, but this is a rate. Write "1 per {value}".'
        )
    return converter.rate(value) if key in _RATES else value
