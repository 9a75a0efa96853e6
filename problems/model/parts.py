"""The entries of a model that are tables of their own."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator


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


class Correction(Record):
    """An unknown function. A bare list is read as its `arguments`."""

    arguments: tuple[str, ...] = Field(min_length=1)
    """What the correction may depend on: coordinates, fields, their derivatives, inputs,
    constants, or expressions in them."""
    positive_near: float | None = Field(default=None, gt=0)
    """A guess at the size of a function that must be positive, such as a diffusivity."""
    same_as: str | None = None
    """Another correction, whose function this one applies to its own arguments."""

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, value: Any) -> Any:
        return {"arguments": value} if isinstance(value, list | tuple) else value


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
