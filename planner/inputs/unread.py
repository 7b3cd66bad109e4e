"""A field that is not read is never ignored: in a model it is an error, and in a study a warning.

Each solver, simulator or operation lists the fields that it allows for. A field that is added later
is then reported by all of them, whenever it differs from its default, until each is taught it.
"""

from collections.abc import Collection, Iterator, Mapping

from planner.errors import InvalidInput, Location
from planner.inputs.document import Document
from planner.support.wording import listing


def unread_fields(document: Document, read: Collection[str], path: str = "") -> Iterator[Location]:
    """Where a field that is not in `read` differs from its default.

    A field of a list's or a table's items goes by a path, as in "stations.capacity".
    """
    fields = type(document).model_fields
    for name in sorted(document.model_fields_set - {"kind"}):
        value = vars(document)[name]
        if path + name not in read:
            default = fields[name].default
            if not (
                value is default or (isinstance(value, int | float | str) and value == default)
            ):
                yield (name,)
        elif isinstance(value, Document) and not value.is_a_value:
            yield from ((name, *within) for within in unread_fields(value, read, f"{path}{name}."))
        elif isinstance(value, tuple | Mapping):
            for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
                if not isinstance(item, Document) or item.is_a_value:
                    break
                for location in unread_fields(item, read, f"{path}{name}."):
                    yield name, key, *location


def refuse_unread(model: Document, read: Collection[str], reader: str) -> None:
    """Refuse a model with a field that `reader` would otherwise ignore."""
    for location in unread_fields(model, read):
        message = f"{reader} does not take this field into account, so it cannot answer."
        raise InvalidInput(f"{message} Leave the field out.", "model", *location)


def warn_of_unread(request: Document, read: Collection[str], scope: str) -> tuple[str, ...]:
    """A warning of a request's own fields that are not in `read`. `scope` says what is answered."""
    names = [f"`{name}`" for name, *within in unread_fields(request, read) if not within]
    return (f"{scope}, so it does not use the study's {listing(names)}.",) if names else ()
