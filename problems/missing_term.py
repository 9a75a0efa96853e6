"""Problems that are made by taking one term out of known equations."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, ClassVar

from problems.base import FORECAST, Problem, Sampling
from problems.errors import InputError
from problems.model import Model
from problems.model.evolution import Evolution
from problems.model.variants import uncorrected, with_formulas

TERM = "s"
NOISE, HEAVY_NOISE = 0.02, 0.1
"""As shares of each field's standard deviation."""


class MissingTermProblem(Problem):
    """Its models and regimes follow from its equations, and a subclass solves those."""

    equations: ClassVar[Sequence[str]]
    """One for each field, with that field's highest derivative in time alone on the left. The
    term that was taken out is written `s`."""
    missing: ClassVar[str]
    """The true `s`."""
    arguments: ClassVar[Sequence[str]] = ()
    """What a method is told that `s` may depend on; by default, the whole state."""
    conditions: ClassVar[Sequence[Mapping[str, Any]]] = ()
    periodic: ClassVar[Sequence[str]] = ()
    """These two are as in a model file."""
    samples: ClassVar[tuple[int, ...]]
    """The shape of the grid on which every field is observed."""
    sparse_samples: ClassVar[tuple[int, ...]]
    """The same in the `sparse` regime."""

    ranked_on = (TERM,)
    _constants: ClassVar[Sequence[str]] = ()
    _positive_near: ClassVar[float | None] = None

    def __init_subclass__(cls) -> None:
        if not (hasattr(cls, "equations") and hasattr(cls, "samples")):
            return
        fields = cls._fields()
        if "headline" not in vars(cls):
            cls.headline = (TERM, *[FORECAST] * cls._has_forecast(), *fields)
        if "regimes" not in vars(cls):
            kinds = {
                "noisy": Sampling(cls.samples, NOISE, relative=True),
                "very-noisy": Sampling(cls.samples, HEAVY_NOISE, relative=True),
                "sparse": Sampling(cls.sparse_samples, NOISE, relative=True),
            }
            cls.regimes = {name: dict.fromkeys(fields, each) for name, each in kinds.items()}

    @classmethod
    def _has_forecast(cls) -> bool:
        """A forecast that is in the headline and not in a run counts against that run."""
        return True

    @property
    def models(self) -> Mapping[str, Model]:  # type: ignore[override]
        """Parsed when first needed, so that dozens of problems do not slow every command."""
        return _models(type(self))

    @classmethod
    def _fields(cls) -> list[str]:
        found = [re.match(r"\s*(\w+)_\w+\s*=", text) for text in cls.equations]
        if not found or not all(found):
            raise InputError(
                f"Give the equations of {cls.__name__} as a list, each with a derivative in time "
                'alone on its left, as in ["x_t = -x + s"].'
            )
        return [each[1] for each in found if each]


@cache
def _models(kind: type[MissingTermProblem]) -> dict[str, Model]:
    outline = Model(
        coordinates=list(kind.domain),
        fields=kind._fields(),
        equations=kind.equations,
        corrections={TERM: list(kind.domain)},
        conditions=kind.conditions,
        periodic=kind.periodic,
        constants=kind._constants,
    )
    known = with_formulas(outline, {TERM: outline.argument(kind.missing)}, {})
    arguments = kind.arguments or Evolution(known).state
    term = {"arguments": arguments, "positive_near": kind._positive_near}
    corrected = outline.replace(corrections={TERM: term})
    return {"corrected": corrected, "misspecified": uncorrected(corrected), "known": known}
