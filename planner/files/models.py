"""Which reader a model's file goes to."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from planner.errors import InvalidInput
from planner.files import matrices, model_checkers, studies
from planner.files.arrivals import with_listed_arrivals
from planner.files.compression import unpacked_name
from planner.files.source import STANDARD_INPUT, Reading, Source
from planner.gallery import STUDIES
from planner.study.study import Study, assemble
from planner.support.wording import listing


def load(path: str | os.PathLike[str], **reading: Any) -> Study:
    """Read a study, a matrix or a model checker's file; or a gallery study, by name.

    Parameters
    ----------
    path : str or path
        A study in JSON, TOML or YAML; a matrix in a table, a NumPy or a Matrix Market file; a
        model checker's file; or a name in `planner.gallery.STUDIES`.
    kind : {"ctmc", "dtmc"}, optional
        Whether a matrix holds rates or probabilities, if its row sums do not show it.
    constants : mapping, optional
        The values of the constants that a PRISM or JANI model leaves open.
    encoding, decimal, sheet : str, optional
        The code page, the decimal mark and the workbook's sheet, if the file does not settle them.

    Returns
    -------
    Study
        Give it to `solve`, `plan` or `simulate` in place of a model.

    Examples
    --------
    >>> import planner
    >>> planner.load("call_centre").model.kind
    'queue'
    """
    return assemble(Study, read_document(Path(path), Reading.parse(reading)))


def read_document(path: Path, reading: Reading) -> dict[str, Any]:
    """The fields of the study in a local file and its companions, not yet checked."""
    path = STUDIES.get(str(path), path)
    source = Source.at(path)
    beside, unread = model_checkers.companions(path)
    document = read_model([source, *map(Source.at, beside)], reading)
    with_listed_arrivals(document, path.parent, reading)
    if unread:
        note = (
            f"Not read: {listing(p.name for p in unread)}. If rewards of this model, name them as "
            f"in {unpacked_name(path).stem}.cost{unpacked_name(unread[0]).suffix}."
        )
        document["notes"] = [*document.get("notes", ()), note]
    return document


def read_piped_model(content: bytes, reading: Reading) -> dict[str, Any]:
    """The fields of a study or a matrix that has no name, by how its text begins."""
    head = (
        Source(STANDARD_INPUT, content).content[:4096].replace(b"\0", b"").decode(errors="ignore")
    )
    lines = [line.strip() for line in head.lstrip("\ufeff").splitlines()]
    first = next((line for line in lines if line and not line.startswith("#")), "")
    patterns = {r"\{": ".json", r"\[|[\w.-]+\s*=": ".toml", r"---|\w+:": ".yaml", "": ".csv"}
    suffix = next(suffix for pattern, suffix in patterns.items() if re.match(pattern, first))
    return read_model([Source(STANDARD_INPUT, content, suffix)], reading)


def read_model(sources: Sequence[Source], reading: Reading) -> dict[str, Any]:
    """The fields of the study in a file, or in a model checker's set of files."""
    if any(source.suffix in model_checkers.SUFFIXES for source in sources):
        return model_checkers.read_checker(sources, reading)
    if len(sources) > 1:
        raise InvalidInput("got several files, but only a .tra file has companions. Give one.")
    (source,) = sources
    if source.suffix in studies.SUFFIXES:
        return studies.read_study(source, reading)
    if source.suffix in matrices.SUFFIXES:
        return matrices.read_matrix(source, reading)
    known = listing([*studies.SUFFIXES, *matrices.SUFFIXES, *model_checkers.SUFFIXES], 40)
    raise InvalidInput(f"cannot tell the format of {source.name}. Allowed: {known}.")
