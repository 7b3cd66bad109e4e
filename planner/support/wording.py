"""Numbers and lists as they read in a sentence."""

import math
import reprlib
from collections.abc import Iterable

_ROUNDING = 1e-13


def number(value: float, digits: int = 4) -> str:
    """Round for reading: 648,780 rather than 6.488e+05, and 0.99998 rather than 1."""
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    if _ROUNDING < 1 - value < 10.0 ** (2 - digits) and digits > 2:
        digits = max(digits, 1 - math.floor(math.log10(1 - value)))
    return f"{value:.{digits}g}"


def roughly(value: float) -> str:
    """A forecast, to two digits: 11,694 as 12,000."""
    return number(float(f"{value:.2g}"))


def measured(value: float, half_width: float, digits: int = 4) -> str:
    """The same, with as many digits as show two of the half-width."""
    if not 0 < half_width < abs(value) < math.inf:
        return number(value, digits)
    places = 1 - math.floor(math.log10(half_width))
    needed = min(places + 1 + math.floor(math.log10(abs(value))), 15)
    if needed <= digits:
        return (
            f"{value:.{digits}g}" if abs(value) < 1 < half_width + value else number(value, digits)
        )
    return (
        f"{value:,.{max(places, 0)}f}"
        if 1e-4 < abs(value) < 1e12 and needed < 15
        else f"{value:.{needed}g}"
    )


def computed(value: float, error: float) -> str:
    """A figure with this relative error. It is told from 1 only if the error allows that."""
    return "1" if abs(1 - value) <= min(error, 5e-5) else number(value)


def span(low: float, high: float) -> str:
    """The ends of a range, to follow "between", in as few digits as tell them apart."""
    digits = next((d for d in range(3, 12) if high - low > 10.0 ** (2 - d) * abs(high)), 3)
    return " and ".join(number(float(f"{end:.{digits}g}"), digits) for end in (low, high))


def percent(fraction: float) -> str:
    """0.95 as 95%, keeping the digits that tell 0.99999 from 1."""
    return f"{100 * fraction:.{10 if 0.99 < fraction < 1.01 else 3}g}%"


def ordinal(value: float) -> str:
    """95 as 95th, and 1 as 1st."""
    text = f"{value:.10g}"
    teens = text[-2:-1] == "1" or "." in text
    return text + ("th" if teens else {"1": "st", "2": "nd", "3": "rd"}.get(text[-1], "th"))


def shown(value: object) -> str:
    """A user's value, short enough to quote in a message."""
    short = reprlib.Repr()
    short.maxstring = short.maxother = 80
    return short.repr(value)


def listing(items: Iterable[object], most: int = 16) -> str:
    """Join with commas, and count what does not fit."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def duration(seconds: float) -> str:
    """Seconds in the largest unit that fits."""
    for unit, size in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"about {number(seconds / size, 2)} {unit}"
    return f"about {number(seconds, 2)} seconds"
