"""The result of analysing a user's own output."""

from collections.abc import Mapping
from dataclasses import dataclass

from planner.analysis.differences import Difference
from planner.estimation.checks import Check, Verdict
from planner.estimation.result import Estimate
from planner.support.results import Record, table
from planner.support.wording import listing, measured


@dataclass(frozen=True, kw_only=True)
class Agreement(Record):
    """The output against the model. The variance is None if the two are in different units.

    Attributes
    ----------
    verdict : {"agrees", "disagrees", "inconclusive"}
        "inconclusive" if the output does not settle it. The summary says why.
    mean : Check
        The model's mean beside the output's.
    asymptotic_variance : Check or None
        The same for the asymptotic variance.
    measure : str
        The model's measure that the output was tested against.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> run = planner.simulate(queue, length=100_000, seed=1)
    >>> planner.analyze(run, model=queue).theory.verdict
    'agrees'
    """

    verdict: Verdict
    mean: Check
    asymptotic_variance: Check | None
    measure: str = ""


@dataclass(frozen=True, kw_only=True)
class Analysis(Estimate):
    """An estimate, and if a model was given, whether the output bears it out.

    Attributes
    ----------
    theory : Agreement or None
        The comparison with the model. The other attributes are those of `Estimate`.
    groups : dict of Analysis, or None
        With `by`, the answer for each group. The figures above are then those of the first.
    differences : tuple of Difference, or None
        Each further group less the first, where both have replications.
    measures : dict of Analysis, or None
        With several columns or measures, the answer for each. The rest is then of the first.
    meets_target : bool or None
        Whether the targets are met; None if the output does not settle that. With `by`, each group
        has its own, and this is the best one's.
    best, tied : dict or None, and tuple of dict
        With an objective, the fields of the best group, and of those that cannot be told from it.

    Examples
    --------
    >>> import planner
    >>> queue = {"kind": "queue", "arrival_rate": 0.5, "service_rate": 1}
    >>> run = planner.simulate(queue, length=100_000, seed=1)
    >>> planner.analyze(run, model=queue).theory.verdict
    'agrees'
    """

    theory: Agreement | None = None
    groups: "Mapping[str, Analysis] | None" = None
    differences: tuple[Difference, ...] | None = None
    measures: "Mapping[str, Analysis] | None" = None
    meets_target: bool | None = None
    best: Mapping[str, str | int | float] | None = None
    tied: tuple[Mapping[str, str | int | float], ...] | None = None

    def __str__(self) -> str:
        return self.details() if self.groups or self.measures else super().__str__()

    def main_figures(self) -> list[tuple[str, str]]:
        """The label and the text of each figure that a user acts on."""
        if parts := self.measures or self.groups:
            each = ((name, *limits_of(found)) for name, found in parts.items())
            return [(name, f"{mean} ({low} to {high})") for name, mean, low, high in each]
        return super().main_figures() + ([("verdict", self.theory.verdict)] if self.theory else [])

    def _figures(self) -> str:
        if self.measures and self.groups:
            return "\n\n".join(f"{name}\n{each._figures()}" for name, each in self.measures.items())
        if not (parts := self.measures or self.groups):
            return super()._figures()
        kind, limits = "group" if self.groups else "measure", (self.statistic, "lower", "upper")
        more = "more replications" if self.replications > 1 else "more length"
        rows = [
            [
                name,
                *limits_of(each),
                each.replications,
                each.length,
                each.warmup,
                each.further_replications if each.replications > 1 else each.further_length,
            ]
            for name, each in parts.items()
        ]
        text = table([kind, *limits, "replications", "length", "warmup", more], rows)
        if not self.differences:
            return text
        rows = [[each.group, *limits_of(each), each.pairs] for each in self.differences]
        header = [f"less {self.differences[0].baseline}", "difference", *limits[1:], "pairs"]
        return f"{text}\n\n{table(header, rows)}"


def limits_of(found: Estimate | Difference) -> list[str]:
    """The estimate and the ends of its interval, in as many digits as the interval deserves."""
    return [measured(value, found.half_width) for value in (found.mean, found.lower, found.upper)]


def merged_warnings(parts: Mapping[str, Analysis], shares_plainly: bool = False) -> tuple[str, ...]:
    """Each warning once, after the names of the parts that have it.

    With `shares_plainly`, one that every part has needs no names.
    """
    holders: dict[str, list[str]] = {}
    for name, found in parts.items():
        for warning in found.warnings:
            holders.setdefault(warning, []).append(name)
    return tuple(
        warning
        if shares_plainly and len(names) == len(parts)
        else f"For {listing(names, 4)}: {warning}"
        for warning, names in holders.items()
    )
