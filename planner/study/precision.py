"""How narrow the confidence interval should be."""

from statistics import NormalDist
from typing import Self

from pydantic import Field, model_validator

from planner.errors import InvalidInput
from planner.inputs.document import Document
from planner.inputs.fields import Fraction, Positive

DEFAULT_RELATIVE = 0.05


class _Forms(Document):
    @property
    def widths(self) -> list[str]:
        """The names of the widths that were given."""
        return [name for name, value in self if value is not None and name != "confidence"]

    @property
    def z(self) -> float:
        """The normal quantile of the confidence level."""
        return -NormalDist().inv_cdf((1 - vars(self)["confidence"]) / 2)


class MeasurePrecision(_Forms):
    """One measure's width, in one of three forms, and the confidence. The default is 5% at 95%."""

    relative: Positive | None = Field(
        None, description="The half-width as a fraction of the mean: 0.05 for 5%."
    )
    absolute: Positive | None = Field(None, description="The half-width in the measure's units.")
    relative_width: Positive | None = Field(
        None, description="The full width as a fraction of the mean (Whitt's epsilon)."
    )
    confidence: Fraction = Field(0.95, description="The confidence level: 0.95 for 95%.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.widths) > 1:
            raise InvalidInput(f"got {' and '.join(self.widths)}, but give only one of them.")
        return self

    def half_width(self, mean: float, name: str) -> float:
        """The half-width wanted, in the measure's units."""
        if self.absolute is not None:
            return self.absolute
        if mean == 0:
            raise InvalidInput(
                f"the mean of {name} is 0, so no run estimates it to within a fraction of itself. "
                "Ask for an `absolute` half-width.",
                "precision",
            )
        whole = self.relative_width
        return abs(mean) * (whole / 2 if whole else self.relative or DEFAULT_RELATIVE)


_ByMeasure = Positive | dict[str, Positive] | None
_FORMS = ("relative", "absolute", "relative_width")


class Precision(_Forms):
    """A width for all the measures, or for each by name; and the confidence level."""

    relative: _ByMeasure = Field(
        None, description=MeasurePrecision.model_fields["relative"].description
    )
    absolute: _ByMeasure = Field(
        None, description=MeasurePrecision.model_fields["absolute"].description
    )
    relative_width: _ByMeasure = Field(
        None, description=MeasurePrecision.model_fields["relative_width"].description
    )
    confidence: Fraction = Field(0.95, description="The confidence level: 0.95 for 95%.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("", *self.names):
            self.of(name)
        return self

    @property
    def names(self) -> list[str]:
        """The measures that have a width of their own."""
        return [name for _, given in self if isinstance(given, dict) for name in given]

    def of(self, measure: str) -> MeasurePrecision:
        """A measure's own width, or else the one for all."""
        given = {form: getattr(self, form) for form in _FORMS}
        own = {f: w[measure] for f, w in given.items() if isinstance(w, dict) and measure in w}
        shared = {form: width for form, width in given.items() if isinstance(width, float | int)}
        return MeasurePrecision.parse((own or shared) | {"confidence": self.confidence})

    def half_width(self, mean: float, name: str) -> float:
        """The half-width wanted of that measure, in its units."""
        return self.of(name).half_width(mean, name)
