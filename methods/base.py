"""What every method provides."""

import tomllib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, ValidationError

from problems.arrays import Floats
from problems.errors import invalid_values, unknown_name
from problems.model.task import MANY_EXPERIMENTS, NOISE_FEATURES, Task

PRESETS = ("standard", "paper", "smoke", "thorough")
BASE_PRESETS = {"thorough": "standard"}
ALL_FROM_STANDARD = dict.fromkeys(PRESETS[1:], "standard")
"""The `base_presets` of a method that is not in the paper."""
PRESET_FOLDER = Path(__file__).with_name("presets")

Draws = dict[str, Floats]
"""Each quantity's draws, shape (draws, points). Row i of every quantity is one joint draw."""


def noise_key(quantity: str) -> str:
    """The entry of `Draws` in which a method may give the noise level that it learned."""
    return f"{quantity}.noise"


class Settings(BaseModel):
    """A method's settings. Subclasses declare each with its type, limits and default."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


@dataclass(frozen=True, eq=False)
class Fit:
    """The outcome of fitting: numeric arrays, and diagnostics that JSON can hold.

    The harness reads three diagnostics: `compile_seconds`, which it keeps out of the fit time;
    `warnings`, sentences that the table shows; and `summary`, one line that it shows too.
    """

    arrays: Mapping[str, NDArray[Any]]
    diagnostics: Mapping[str, Any] = field(default_factory=dict)


class Function(NamedTuple):
    """A learned correction, apart from the solution that it was learned along."""

    arguments: tuple[str, ...]
    """Those of its declared arguments that it reads."""
    evaluate: Callable[[Sequence[Floats]], Floats]
    """From an array of shape (draws, points) for each argument, to one of that shape."""
    traced: Callable[[Sequence[Any], ModuleType], Any] | None = None
    """The same on the arrays of a given library. With it, long forecasts are compiled by JAX."""


class Disturbance(NamedTuple):
    """White noise on the highest derivative in time of a field of an ODE."""

    levels: Floats
    """For each draw, the standard deviation of its integral over one unit of time."""
    bandwidth: float
    """The angular frequency up to which it matters."""
    is_relative: bool = False
    """Whether it is multiplied by the field."""


class Learned(NamedTuple):
    """Some of a fit's draws, and those of their corrections that read the state."""

    rows: slice | NDArray[Any]
    """Their places among the draws that `sample` gives."""
    functions: Mapping[str, Function]
    disturbances: Mapping[str, Disturbance] = {}
    """By field, where the method has found that random forces act."""


S = TypeVar("S", bound=Settings)


class Method(ABC, Generic[S]):
    """A way to fit a task. It keeps no state, and imports its engine only when it fits."""

    name: ClassVar[str]
    summary: ClassVar[str] = ""
    engine: ClassVar[str] = "NumPy"
    engine_modules: ClassVar[tuple[str, ...]] = ()
    settings_type: type[S]
    preset_file: ClassVar[Path | None] = None
    base_presets: ClassVar[Mapping[str, str]] = BASE_PRESETS
    """Its presets that list only their changes, and the preset that each one changes."""
    ours: ClassVar[bool] = False
    """Whether it is this project's own, and not the paper's or a plugin."""
    slow: ClassVar[bool] = False
    """Its runs start before the others, so that none is left to finish alone on one core."""
    uses_equations: ClassVar[bool] = True
    """If not, it predicts the observed quantities alone, and stands in tables as a baseline."""

    flag_meaning: ClassVar[str] = ""
    """What a warning of its own says about a run, for the notes under tables."""

    features: ClassVar[Collection[str]] = ()
    """What it handles beyond the basics: any of `inputs`, `measured-outputs`, `high-orders`,
    `periodic`, `region`, `events`, `delays`, `changes`, `bounds`, `constrained-corrections`,
    `output-corrections`, `counts`, `censoring` and `row-noise`. It is skipped on a task that needs
    another."""

    builds_on: ClassVar["Method[Any] | None"] = None
    """A method whose fit, with the settings that the two share, is this one's first stage. The
    harness then calls `fit_from` if it has that fit already. A subclass must declare it again."""

    def load_engine(self) -> None:
        """Import what `fit` needs, so that imports do not count as fit time."""
        for module in self.engine_modules:
            import_module(module)

    def supports(self, task: Task) -> str | None:
        """None if the method can fit the task, or else the reason why not."""
        return None

    def most_experiments(self, task: Task) -> int:
        """How many experiments of the task's model it can fit at once."""
        return MANY_EXPERIMENTS

    @abstractmethod
    def fit(self, task: Task, settings: S, seed: int) -> Fit:
        """Fit the task. The same arguments must give the same fit."""

    def fit_from(self, first: Fit, task: Task, settings: S, seed: int) -> Fit:
        """What `fit` gives, from the fit of `builds_on`, whose `compile_seconds` it includes."""
        raise NotImplementedError(f"{self.name} declares `builds_on`, and so needs `fit_from`.")

    @abstractmethod
    def sample(self, task: Task, fit: Fit, points: Floats, draws: int, seed: int = 0) -> Draws:
        """Joint draws of every field, source, correction, output and unknown parameter.

        A draw is a whole function: the same seed gives the same draw at any points. A method
        that holds fewer than `draws` functions (members, chain states) returns all that it has.
        """

    def sample_of(
        self,
        names: Collection[str],
        task: Task,
        fit: Fit,
        points: Floats,
        draws: int,
        seed: int = 0,
    ) -> Draws:
        """As `sample`, when only some quantities and their noise levels are wanted.

        It may give more. A method overrides it to save work on a task of many experiments.
        """
        return self.sample(task, fit, points, draws, seed)

    def learned(self, task: Task, fit: Fit, draws: int, seed: int = 0) -> list[Learned]:
        """The corrections as functions of the state, in the draws that `sample` gives.

        Forecasts need this. A method that leaves it out can be fitted and scored all the same.
        """
        return []

    def settings(
        self, preset: str = "standard", scopes: tuple[str, ...] = (), /, **changes: Any
    ) -> S:
        """The defaults, overridden by the preset, by its `scopes` in turn, and by `changes`.

        A scope is a table inside the preset's, such as `noise-free`, `ode` or `ode.clean`.
        """
        values = self.preset_values(self.base_presets.get(preset, preset), scopes)
        if preset in self.base_presets:
            values = values | Method.preset_values(self, preset, scopes)
        values = values | changes
        for name in values:
            if name not in self.settings_type.model_fields:
                raise unknown_name(f"{self.name} setting", name, self.settings_type.model_fields)
        try:
            return self.settings_type(**values)
        except ValidationError as error:
            raise invalid_values(f"{self.name} setting", error) from None

    def preset_values(self, preset: str, scopes: tuple[str, ...]) -> dict[str, Any]:
        if preset not in PRESETS:
            raise unknown_name("preset", preset, PRESETS)
        presets = tomllib.loads(self.preset_file.read_text("utf-8")) if self.preset_file else {}
        values: dict[str, Any] = {}
        for path in ([], *(scope.split(".") for scope in scopes)):
            table = presets.get(preset, {})
            for part in path:
                table = table.get(part, {})
            values |= {name: value for name, value in table.items() if not isinstance(value, dict)}
        return values


def reason_to_skip(method: Method[Any], task: Task) -> str | None:
    """Why the method cannot fit the task; None if it can."""
    lacking = [
        text
        for name, text in task.features.items()
        if name not in method.features and (method.uses_equations or name in NOISE_FEATURES)
    ]
    if lacking:
        return f"it cannot fit a model with {' or '.join(lacking)}"
    count = len(task.experiments)
    if count > (most := method.most_experiments(task)) and method.uses_equations:
        return f"it fits up to {most} experiments of this model at once, and there are {count:,}"
    return method.supports(task)
