"""The OpenAPI description, drawn from the same classes that check requests."""

import inspect
from functools import cache
from typing import Any, Literal

from fastapi import FastAPI
from pydantic import BaseModel, Field, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from api.uploads import Upload
from planner.models.base import Model
from planner.models.kinds import KINDS
from planner.operations import OPERATIONS

PURPOSES = {name: operation.purpose for name, operation in OPERATIONS.items()}
PURPOSES["read"] = "Turn uploaded files into the fields of a study, or of an analysis."
JOB_PATTERN = "^[A-Za-z0-9-]{1,64}$"
_PLOTTED = ("plan", "transient", "sweep", "select", "validate", "analyze")
_FLAG = {"type": "boolean", "default": False}
_DRAWING = [
    {
        "name": "plot",
        "in": "query",
        "description": "Add `plot`, a drawing in SVG, to the answer.",
        "schema": _FLAG,
    },
    {
        "name": "narrow",
        "in": "query",
        "description": "Stack the drawing's panels, so that it can be read on a phone.",
        "schema": _FLAG,
    },
]
_PLOT = {"type": "string", "description": "The drawing in SVG, if `plot` was asked for."}
_JOB = {
    "name": "job",
    "in": "query",
    "description": "A name of your choice, by which /v1/progress finds this request.",
    "schema": {"type": "string", "pattern": JOB_PATTERN},
}
_NO_ACCESS = {
    "401": "The server needs a key.",
    "403": "The server has no key, and the request came from a page of another site.",
}
_REFUSALS = _NO_ACCESS | {
    "413": "The request is too long.",
    "422": "The study is refused, or is beyond a limit.",
    "500": "The planner failed, which is a bug.",
    "503": "The queue is full, or a worker was killed. See Retry-After.",
}
_NO_JOB = {"404": "No request of this name is waiting or running."}


class Problem(BaseModel):
    """One cause of a refusal: the path of the field, what is wrong with it, and the kind."""

    loc: list[str | int]
    msg: str
    type: str


class Refusal(BaseModel):
    """Why there is no answer."""

    detail: list[Problem]


class Progress(BaseModel):
    """How far a request has come. A request may have several stages, each from 0 to 1."""

    state: Literal["waiting", "running"]
    label: str | None = Field(description="The stage at hand, if it reports its progress.")
    share: float | None = Field(ge=0, le=1, description="The share of that stage that is done.")


def _first_paragraph(docstring: str | None) -> str:
    return inspect.cleandoc(docstring or "").partition("\n\n")[0]


class _BriefSchema(GenerateJsonSchema):
    """Describes a class by the first paragraph of its docstring. The rest is for Python users."""

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        return _shortened(super().model_schema(schema))

    def dataclass_schema(self, schema: core_schema.DataclassSchema) -> JsonSchemaValue:
        return _shortened(super().dataclass_schema(schema))


def _shortened(schema: JsonSchemaValue) -> JsonSchemaValue:
    if "description" in schema:
        schema["description"] = _first_paragraph(schema["description"])
    return schema


@cache
def describe_models() -> dict[str, Any]:
    """Each model kind, for clients that build forms."""
    return {
        kind: {
            "description": _first_paragraph(model.__doc__),
            "default_measure": model.default_measure,
            "measures": _measures(model),
            "schema": model.model_json_schema(schema_generator=_BriefSchema),
            "example": model.example,
        }
        for kind, model in KINDS.items()
    }


def _measures(kind: type[Model]) -> list[str]:
    """The measures of the kind's example, by name."""
    model = kind.parse(kind.example["model"])
    return [*model.definitions(), *model.named_measures(), *model.state_names()]


def _suit_generators(schema: Any) -> None:
    """Restate, with the same meaning, the forms that tools get wrong.

    openapi-python-client drops a route that has an array with no `items`. It takes a constant among
    alternatives for the only choice, and writes bad Python for one that is a number. Schemathesis
    cannot check a response with `prefixItems`, which a pair of like things does not need.
    """
    if isinstance(schema, dict):
        types = schema.get("type")
        is_array = types == "array" or (isinstance(types, list) and "array" in types)
        places = schema.get("prefixItems")
        if places and places == places[:1] * schema.get("maxItems", 0):
            schema["items"] = schema.pop("prefixItems")[0]
        if is_array and "prefixItems" not in schema:
            schema.setdefault("items", {})
        for choice in schema.get("anyOf", [schema] if types == "integer" else []):
            if "const" in choice:
                choice["enum"] = [choice.pop("const")]
        schema = list(schema.values())
    if isinstance(schema, list):
        for part in schema:
            _suit_generators(part)


def document_routes(app: FastAPI) -> None:
    """Describe the bodies of the operations, which the routes read as plain bytes."""
    outline = app.openapi

    @cache
    def openapi() -> dict[str, Any]:
        document = outline()
        bodies: dict[str, Any] = {n: (op.request, op.result) for n, op in OPERATIONS.items()}
        bodies["read"] = Upload, dict
        types = {Refusal, *(t for pair in bodies.values() for t in pair)}
        references, definitions = TypeAdapter.json_schemas(
            [(t, "validation", TypeAdapter(t)) for t in sorted(types, key=str)],
            ref_template="#/components/schemas/{model}",
            schema_generator=_BriefSchema,
        )

        def content(body: type, **extra: Any) -> dict[str, Any]:
            schema = references[body, "validation"]
            return {"content": {"application/json": {"schema": schema, **extra}}}

        def refusals(meanings: dict[str, str]) -> dict[str, Any]:
            return {code: {"description": why} | content(Refusal) for code, why in meanings.items()}

        schemas = document["components"]["schemas"]
        # FastAPI's own refusal of a parameter, which no route here can give.
        del schemas["HTTPValidationError"], schemas["ValidationError"]
        schemas.update(definitions["$defs"])
        _suit_generators(schemas)
        for name in _PLOTTED:
            schemas[OPERATIONS[name].result.__name__]["properties"]["plot"] = _PLOT
        for path, methods in document["paths"].items():
            if path.startswith("/v1/") and (route := methods.get("get")):
                route["responses"].pop("422", None)
                route["responses"] |= refusals(_NO_ACCESS | (_NO_JOB if "{job}" in path else {}))
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{}, {"key": []}]
        for name, (request, result) in bodies.items():
            examples = {key: {"value": body} for key, body in request.examples.items()}
            route = document["paths"][f"/v1/{name}"]["post"]
            route["parameters"] = [*(_DRAWING if name in _PLOTTED else []), _JOB]
            route["requestBody"] = {"required": True} | content(request, examples=examples)
            route["responses"] = {"200": {"description": "The answer."} | content(result)}
            route["responses"] |= refusals(_REFUSALS)
        return document

    app.openapi = openapi  # type: ignore[method-assign]
