"""What the names of a log's events say about a stay: which pair is a wait, and which a sojourn."""

import re
from collections.abc import Sequence

from planner.files.tables.cells import name_key, words_of

_STEMS = {
    "abandon": r"reneg.*|bau?lk.*|abandon.*|reject.*|drop.*|abort.*|lost",
    "queue": r"wait.*|(en)?queu.*|request.*|join.*|schedul.*",
    "arrive": r"arr|arriv.*|creat.*|generat.*",
    "enter": r"enter.*|entry",
    "start": r"start.*|beg[iau]n.*|seiz.*|acquir.*",
    "end": r"end(s|ed)?|finish.*|complet.*|releas.*|done",
    "depart": r"dep|depart.*|leav.*|left|exit.*|discharg.*|dispos.*",
    "service": r"serv(ice|er|ing)",
}
DERIVED = ("waiting_time", "sojourn_time", "service_time")


def event_key(name: str) -> str:
    """The same for all spellings of an event's name."""
    return name_key(name).rstrip(".")


def role_of(name: str) -> str | None:
    """One of abandon, arrive, enter, queue, dequeue, start, end and depart; or None."""
    words = words_of(name)
    held = {role for role, stem in _STEMS.items() if any(re.fullmatch(stem, w) for w in words)}
    if "abandon" in held:
        return "abandon"
    if "queue" in held:
        return "dequeue" if held & {"end", "depart"} else "queue"
    if "service" in held and held & {"enter", "depart"}:
        return "start" if "enter" in held else "end"
    held -= {"service"}
    return held.pop() if len(held) == 1 else None


def usual_pairs(events: Sequence[str]) -> dict[str, tuple[str, str]]:
    """The derived times that are unambiguous. `events` are in the order of their first times."""
    roles = {name: role for name in events if (role := role_of(name)) != "abandon"}
    entering = None if "arrive" in roles.values() else "arrive"
    roles = {name: entering if role == "enter" else role for name, role in roles.items()}
    # Three events that always come in turn are an arrival, a start and a departure.
    fitting = (("arrive", "queue"), ("start", "dequeue"), ("depart", "end"))
    if len(roles) == 3:
        placed = list(zip(roles.items(), fitting, strict=True))
        if all(role is None or role in fits for (_, role), fits in placed):
            roles = {name: role or fits[0] for (name, role), fits in placed}

    def only(*choices: str) -> str | None:
        """The one event with the first of these roles that any event has."""
        for choice in choices:
            if found := [name for name, role in roles.items() if role == choice]:
                if len(found) > 1 and choice in ("arrive", "depart"):
                    found = [name for name in found if len(words_of(name)) == 1]
                return found[0] if len(found) == 1 else None
        return None

    # An event with no known role may be a step of its own, before the start or after the end.
    all_known = None not in roles.values()
    start = only("start", "dequeue")
    pairs = {
        "waiting_time": (only("queue", *["arrive"] * all_known), start),
        "sojourn_time": (only("arrive", "queue"), only("depart", *["end"] * all_known)),
        "service_time": (start, only("end", *["depart"] * all_known)),
    }
    return {name: (one, other) for name, (one, other) in pairs.items() if one and other}
