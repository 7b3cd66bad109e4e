"""Records as a pandas data frame. pandas is not a dependency."""

from collections.abc import Iterable, Mapping
from typing import Any

from planner.errors import InvalidInput


def frame_of(records: Iterable[Mapping[str, Any]]) -> Any:
    """Refuses, with what to do instead, if pandas is not installed."""
    try:
        import pandas
    except ImportError:
        raise InvalidInput(
            "a data frame needs pandas: pip install pandas. Without it, use `records` or `to_csv`."
        ) from None
    return pandas.DataFrame(list(records))
