"""The entries of a model that are tables of their own."""

from collections.abc import Sequence
from math import inf
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from problems.model.expression import Call, Expression, Number


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Unknown(Record):
    """A constant to infer, between optional bounds."""

    guess: float
    """The first guess. The prior reaches about a factor of e² either way from a bounded guess.
    Without bounds its standard deviation is twice the size of the guess, or 2 for a guess of
    zero. Except with a global series, `gp` widens it as far as the data ask."""
    min: float | None = None
    """A lower bound, which must be below the guess."""
    max: float | None = None
    """An upper bound, which must be above the guess."""
    per_experiment: bool = False
    """If true, each experiment has a value of its own."""

    @property
    def is_bounded(self) -> bool:
        return (self.min, self.max) != (None, None)

    @model_validator(mode="after")
    def _guess_is_inside(self) -> Self:
        if (self.min is not None and self.guess <= self.min) or (
            self.max is not None and self.guess >= self.max
        ):
            raise ValueError("the guess must lie strictly between min and max")
        return self


class Range(Record):
    """The bounds of a field or of a correction."""

    min: float | None = None
    """The least that it can be."""
    max: float | None = None
    """The most that it can be."""

    @property
    def is_bounded(self) -> bool:
        return (self.min, self.max) != (None, None)

    @property
    def ends(self) -> tuple[float, float]:
        return -inf if self.min is None else self.min, inf if self.max is None else self.max

    def clipped(self, expression: Expression) -> Expression:
        for function, end in (("max", self.min), ("min", self.max)):
            expression = expression if end is None else Call(function, (expression, Number(end)))
        return expression

    def excess(self, expression: Expression) -> Expression:
        """By how much it lies beyond the bounds."""
        return Call("-", (expression, self.clipped(expression)))

    @model_validator(mode="after")
    def _min_is_below_max(self) -> Self:
        if self.ends[0] >= self.ends[1]:
            raise ValueError("min must be below max")
        return self


class Correction(Range):
    """An unknown function. A bare list is read as its `arguments`."""

    arguments: tuple[str, ...] = Field(min_length=1)
    """What the correction may depend on: coordinates, fields, their derivatives, inputs,
    constants, or expressions in them."""
    positive_near: float | None = Field(default=None, gt=0)
    """A guess at the size of a function that must be positive, such as a diffusivity."""
    zero_at: dict[str, float] = {}
    """The values of some arguments at which the function is zero, as in `{ S = 0 }`."""
    same_as: str | None = None
    """Another correction, whose function this one applies to its own arguments."""

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, value: Any) -> Any:
        return {"arguments": value} if isinstance(value, list | tuple) else value

    @property
    def is_constrained(self) -> bool:
        return self.is_bounded or bool(self.zero_at)

    @property
    def neutral(self) -> float:
        """Its value before anything is learned: zero, unless that is ruled out."""
        low, high = self.ends
        if low <= (usual := self.positive_near or 0.0) <= high:
            return usual
        return (low + high) / 2 if high - low < inf else 2 * (low if low > 0 else high)

    def with_arguments(self, arguments: Sequence[str]) -> dict[str, Any]:
        """Its entries, with other texts for its arguments and perhaps more of them."""
        new = dict(zip(self.arguments, arguments, strict=False))
        zero_at = {new[text]: value for text, value in self.zero_at.items()}
        return self.model_dump() | {"arguments": arguments, "zero_at": zero_at}

    @model_validator(mode="after")
    def _constraints_agree(self) -> Self:
        low, high = self.ends
        if not self.zero_at.keys() <= set(self.arguments):
            raise ValueError(f"zero_at may name only its arguments, {', '.join(self.arguments)}")
        if self.zero_at and self.positive_near:
            raise ValueError("a positive function is never zero; write min = 0 for positive_near")
        if self.zero_at and not low <= 0 <= high:
            raise ValueError("zero_at needs min and max to allow the value 0")
        if self.positive_near and not low < self.positive_near < high:
            raise ValueError("positive_near must lie between min and max")
        return self


class Event(Record):
    """A sudden change of the state, such as a dose."""

    column: str | None = None
    """The name of a column. The event happens at each row where that is neither empty nor 0."""
    at: dict[str, float] = {}
    """In place of a column, the time at which it happens in every experiment, as in
    `{ t = 12 }`."""
    set: dict[str, str | float] = Field(min_length=1)
    """The new values, as in `{ A = "A + dose" }`. They read the state just before the event, as a
    condition or a measurement at that time does."""

    @model_validator(mode="after")
    def _has_one_trigger(self) -> Self:
        if bool(self.column) == bool(self.at):
            raise ValueError('give an event either column = "dose" or at = { t = 12 }')
        return self


class Condition(Record):
    """An equation that holds where the coordinates in `at` have the given values."""

    at: dict[str, float] = Field(min_length=1)
    """The values of the coordinates at which it holds, as in `{ t = 0 }`."""
    equation: str
    """The equation that holds there, as in `"h_t = 0"`."""

    @property
    def description(self) -> str:
        place = ", ".join(f"{name} = {value:g}" for name, value in self.at.items())
        return f"the condition {self.equation!r} at {place}"


Hold = Literal["steps", "linear", "smooth"]
"""How an input goes from one sample to the next."""

SMOOTHNESS: dict[Hold, int] = {"steps": 0, "linear": 1, "smooth": 2}
"""The number of derivatives that an input of each kind has."""
