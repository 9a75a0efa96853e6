"""What is known of one run: the content of run.json."""

from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from harness.reading.conventions import Conventions
from problems.model.logarithms import Logarithms
from problems.model.task import Task

FORMAT = 4

Status = Literal["ok", "failed", "skipped"]
K = TypeVar("K", bound=Hashable)


class Case(NamedTuple):
    """What must be equal for methods to be compared."""

    problem: str
    regime: str
    physics: str
    preset: str

    @property
    def short(self) -> str:
        """The case's description, without the parts that have their default value."""
        return ", ".join(part for part in self if part not in ("corrected", "standard", "own-data"))

    def __str__(self) -> str:
        return f"{self.problem}, {self.regime}, {self.physics} physics, {self.preset} preset"


class Study(BaseModel):
    """What a run of `harness fit` has in place of a problem."""

    model_config = ConfigDict(frozen=True)

    model: dict[str, Any]
    """The model as the user wrote it. `Run.model` is the joint model, which has a copy of the
    fields for each experiment."""
    experiments: dict[str, dict[str, tuple[float, float]]]
    """The domain of each experiment, by its label."""
    folds: int
    digest: str
    """A digest of the model file and the data, which tells which runs belong together."""
    logarithms: Logarithms = Logarithms()
    """The names that the run's own model has for the quantities with relative noise."""
    conventions: Conventions = Conventions()
    seeks_terms: bool = True
    """Whether its verdict tries a correction in the equations that the fit suspects."""


class Experiments(BaseModel):
    """What takes a benchmark problem's joint model apart, if it has several experiments."""

    model_config = ConfigDict(frozen=True)

    model: dict[str, Any]
    domains: list[dict[str, tuple[float, float]]]

    @classmethod
    def of(cls, task: Task) -> "Experiments | None":
        if len(task.experiments) == 1:
            return None
        model = task.experiments[0].model.model_dump(mode="json")
        return cls(model=model, domains=[dict(each.domain) for each in task.experiments])


class Doubt(BaseModel):
    """A reason not to trust a fit. A run has its own among its diagnostics."""

    model_config = ConfigDict(frozen=True)

    check: str
    verdict: Literal["doubtful", "failed"] = "doubtful"
    text: str
    """What is wrong, and what to try."""


class Run(BaseModel):
    """One method on one data set. docs/reference/stored-results.md describes each entry."""

    model_config = ConfigDict(frozen=True, protected_namespaces=())

    format: int = FORMAT
    name: str
    problem: str
    regime: str
    physics: str
    method: str
    preset: str
    seed: int
    changes: dict[str, Any] = {}
    status: Status = "ok"
    reason: str = ""

    engine: str = ""
    settings: dict[str, Any] = {}
    model: dict[str, Any] = {}
    forms: dict[str, dict[str, Any]] = {}
    domain: dict[str, tuple[float, float]] = {}
    noise: dict[str, float | None] = {}
    headline: tuple[str, ...] = ()
    draws: int = 0
    study: Study | None = None
    experiments: Experiments | None = None

    code: str = ""
    versions: dict[str, str] = {}
    hardware: dict[str, Any] = {}
    finished: str = ""
    diagnostics: dict[str, Any] = {}
    metrics: dict[str, dict[str, float]] = {}
    reliability: dict[str, list[float]] = {}

    folder: Path | None = Field(default=None, exclude=True)
    """Where the run is stored."""

    @property
    def case(self) -> Case:
        return Case(self.problem, self.regime, self.physics, self.preset)

    @property
    def label(self) -> str:
        """The method, with the settings in which it departs from its preset."""
        changes = ", ".join(f"{name}={value}" for name, value in sorted(self.changes.items()))
        return f"{self.method} ({changes})" if changes else self.method

    @property
    def failed_diagnostics(self) -> bool:
        """Whether the method warned that its own fit is not to be trusted."""
        return self.metrics.get("run", {}).get("failed_diagnostics", 0) > 0

    def __str__(self) -> str:
        if self.study:
            model = " without its corrections" * (self.physics == "misspecified")
            return f"{self.label} on {self.problem}{model}, seed {self.seed}"
        return f"{self.label} on {self.problem} {self.regime} {self.physics}, seed {self.seed}"

    def updated(self, **entries: Any) -> "Run":
        return self.model_copy(update=entries)


def grouped(runs: Iterable[Run], key: Callable[[Run], K]) -> dict[K, list[Run]]:
    groups: dict[K, list[Run]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups
