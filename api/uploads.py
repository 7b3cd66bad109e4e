"""Files sent in a request. A name only labels its content, and is never opened."""

import base64
import binascii
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.sparse import issparse

from planner.errors import InvalidInput
from planner.files.columns import list_columns
from planner.files.models import read_model
from planner.files.outputs import read_output
from planner.files.source import OutputReading, Source
from planner.inputs.document import Document
from planner.inputs.fields import written
from planner.models.explicit import ExplicitChain
from planner.study.study import Study, assemble


class File(Document):
    """One file."""

    name: str = Field(max_length=255, description="Its name, whose extension gives the format.")
    base64: str = Field(description="Its content, in base 64.")


class Upload(OutputReading):
    """Files to turn into the fields of a study, or of an analysis."""

    files: tuple[File, ...] = Field(min_length=1, max_length=32, description="The files.")
    holds: Literal["model", "output", "columns"] = Field(
        "model",
        description='What they hold. With "columns", the answer lists what can be analysed in a '
        "file of output.",
    )

    examples: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "output": {
            "files": [{"name": "waits.csv", "base64": base64.b64encode(b"wait\n1\n3\n").decode()}],
            "holds": "output",
        }
    }


def read_upload(upload: Upload) -> Any:
    """The fields that the files give, ready to be posted to another route."""
    return written(_fields(upload))


def _fields(upload: Upload) -> Mapping[str, Any]:
    sources = []
    for index, file in enumerate(upload.files):
        try:
            sources.append(Source(file.name, base64.b64decode(file.base64, validate=True)))
        except (binascii.Error, ValueError):
            raise InvalidInput("this is not base 64.", "files", index, "base64") from None
    if upload.holds == "model":
        document = read_model(sources, upload)
        model = assemble(Study, document).model
        document = {"model": document} if "kind" in document else document
        if isinstance(model, ExplicitChain) and any(map(issparse, document["model"].values())):
            document["model"] = _listed(model)
        return document
    if upload.holds == "columns":
        return list_columns(sources[0], upload)
    return read_output(sources, upload)


def _listed(model: ExplicitChain) -> dict[str, Any]:
    """A chain with its sparse matrix as transitions, which JSON can hold without filling it in."""
    graph = model.graph
    fields = {name: value for name, value in model.given().items() if not issparse(value)}
    ends = (map(graph.label, column.tolist()) for column in (graph.source, graph.target))
    rows = [list(row) for row in zip(*ends, graph.weight.tolist(), strict=True)]
    if len(np.union1d(graph.source, graph.target)) < graph.size or graph.labels:
        fields["states"] = [graph.label(index) for index in range(graph.size)]
    return fields | {"kind": model.kind, "transitions": rows}
