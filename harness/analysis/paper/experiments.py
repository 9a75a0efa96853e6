"""The paper's experiments. Every error and rate here is the paper's (arXiv:2603.24948)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from harness.running.plan import Job, plan
from methods.base import BASE_PRESETS


@dataclass(frozen=True)
class Scenario:
    """A row of one of the paper's tables, or a panel of one of its figures."""

    regime: str
    physics: str
    method: str = "lvm-gp"
    errors: Mapping[str, float] = field(default_factory=dict)
    """The paper's relative L2 errors."""
    rate: tuple[float, float] | None = None
    """The paper's λ and its spread."""
    changes: Mapping[str, object] = field(default_factory=dict)
    preset_changes: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    """Further changes, for one preset each."""

    @property
    def shows_failure(self) -> bool:
        """The paper has such a row to show what a wrong model costs."""
        return self.physics == "misspecified"


@dataclass(frozen=True)
class Lower:
    """The paper says in words that one scenario's error is below another's."""

    quantity: str
    scenario: str
    than: str
    least_gain: float = 0.0
    """A gain that every seed must reach, beyond the rule for all such claims."""


@dataclass(frozen=True)
class Covered:
    """The paper says in words that the errors lie within the bands."""

    quantity: str
    scenario: str


@dataclass(frozen=True)
class Experiment:
    problem: str
    quantities: tuple[str, ...]
    scenarios: Mapping[str, Scenario]
    claims: tuple[Lower | Covered, ...] = ()
    seeds: Mapping[str, str] = field(default_factory=lambda: {"standard": "0-9", "paper": "0-2"})
    """Those of the published tables, by preset."""
    note: str = ""


S1, S2, S3, S4 = "S1 known", "S2 misspecified", "S3 corrected", "S4 B-PINN"
OPERATOR, ENSEMBLE = "S3 operator", "ensemble"
CLEAN, VISCOSITY = "clean S3", "clean DNN viscosity"
DATA_ONLY = "data only"
_ODE = ("phi", "u", "f", "u_tilde")

BINDING = {"equation_weight": 10, "corrected_weight": 1, "condition_weight": 3, "huber_delta": 0.01}
"""Our loss weights for the cavity, chosen on seeds from 100; the paper states none.

The presets weight the momentum equations so little that the data outvote a wrong one. Under a
squared loss, a weight that binds spends the network on the lid's corners, so the loss is Huber's.
Heavier walls hold those corners better, but cost accuracy in v elsewhere.
"""
_LONGER = {"standard": {"steps": 8000, "batch": 256, "collocation": 256, "condition_points": 64}}


def _data_only(regime: str) -> dict[str, Scenario]:
    """Not in the paper: it shows what the physics adds."""
    return {DATA_ONLY: Scenario(regime, "corrected", "data-only")}


def _cavity(physics: str, u: float, v: float) -> Scenario:
    return Scenario("clean", physics, "lvm-gp", {"u": u, "v": v}, None, BINDING, _LONGER)


def _ode(
    regime: str,
    physics: str,
    *errors: float,
    rate: tuple[float, float] | None = None,
    method: str = "lvm-gp",
) -> Scenario:
    return Scenario(regime, physics, method, dict(zip(_ODE, errors, strict=True)), rate)


EXPERIMENTS = {
    "ode-clean": Experiment(
        "ode",
        _ODE,
        {
            S1: _ode("clean", "known", 0.0015, 0.0016, 0.0040, 0.0084, rate=(1.5004, 0.0007)),
            S2: _ode(
                "clean", "misspecified", 0.4182, 0.0316, 0.0110, 0.1072, rate=(0.2370, 0.0017)
            ),
            S3: _ode("clean", "corrected", 0.0274, 0.0034, 0.0050, 0.0066),
            **_data_only("clean"),
        },
        (Lower("phi", S3, S2),),
    ),
    "ode-noisy": Experiment(
        "ode",
        _ODE,
        {
            S1: _ode("noisy", "known", 0.0063, 0.0117, 0.0313, 0.0158, rate=(1.5095, 0.0087)),
            S2: _ode(
                "noisy", "misspecified", 0.3632, 0.0236, 0.0486, 0.0725, rate=(0.2305, 0.0196)
            ),
            S3: _ode("noisy", "corrected", 0.0723, 0.0160, 0.0341, 0.0180),
            S4: _ode("noisy", "corrected", 0.1114, 0.0112, 0.0289, 0.0173, method="bpinn"),
            OPERATOR: Scenario("noisy", "corrected", changes={"correction": "operator"}),
            **_data_only("noisy"),
        },
        (
            Lower("phi", S3, S2),
            Lower("phi", OPERATOR, S2),
            Covered("phi", S1),
            Covered("phi", S3),
            Covered("phi", S4),
        ),
    ),
    "ode-sparse": Experiment(
        "ode",
        _ODE,
        {
            S1: _ode("sparse", "known", 0.0029, 0.0019, 0.0050, 0.0097, rate=(1.4937, 0.0072)),
            S2: _ode(
                "sparse", "misspecified", 0.4044, 0.0303, 0.0064, 0.0990, rate=(0.2321, 0.0036)
            ),
            S3: _ode("sparse", "corrected", 0.0278, 0.0033, 0.0081, 0.0021),
            **_data_only("sparse"),
        },
        (Lower("phi", S3, S2), Covered("phi", S3)),
    ),
    "reaction-diffusion": Experiment(
        "reaction-diffusion",
        ("u", "phi"),
        {
            S1: Scenario("noisy", "known"),
            S2: Scenario("noisy", "misspecified"),
            S3: Scenario("noisy", "corrected"),
            **_data_only("noisy"),
        },
        (
            Lower("u", S3, S2),
            Lower("phi", S3, S2),
            Lower("phi", S1, S3),
            Covered("phi", S1),
            Covered("phi", S3),
        ),
        {"standard": "0-9", "paper": "0"},
    ),
    "channel": Experiment(
        "channel",
        ("s", "u", "f"),
        {
            CLEAN: Scenario("clean", "corrected"),
            VISCOSITY: Scenario("clean", "corrected", "dnn-viscosity"),
            f"clean {DATA_ONLY}": Scenario("clean", "corrected", "data-only"),
            S2: Scenario("noisy", "misspecified"),
            S3: Scenario("noisy", "corrected"),
            **_data_only("noisy"),
        },
        (Lower("f", CLEAN, VISCOSITY), Lower("u", S3, S2), Covered("s", S3)),
    ),
    "cavity": Experiment(
        "cavity",
        ("u", "v", "sx", "sy"),
        {
            S2: _cavity("misspecified", 0.0981, 0.1634),
            ENSEMBLE: Scenario("clean", "corrected", "ensemble", {"u": 0.0131, "v": 0.0223}),
            S3: _cavity("corrected", 0.0096, 0.0119),
            **_data_only("clean"),
        },
        (Lower("u", S3, S2, least_gain=4), Lower("v", S3, S2, least_gain=4)),
        {"standard": "0-5", "paper": "0"},
        "S2 and S3 weight the equations alike, so that they constrain the fit: "
        f"{', '.join(f'{name}={value}' for name, value in BINDING.items())}. "
        "The ensemble keeps its preset's weights, with which it is more accurate.",
    ),
}


def scenario_jobs(
    experiment: Experiment, scenario: Scenario, preset: str, seeds: list[int] | None
) -> list[Job]:
    further = scenario.preset_changes.get(BASE_PRESETS.get(preset, preset), {})
    changes = {**scenario.changes, **further}
    return plan(
        experiment.problem,
        scenario.method,
        regime=scenario.regime,
        physics=scenario.physics,
        seeds=seeds or experiment.seeds.get(preset, 0),
        preset=preset,
        settings={f"{scenario.method}.{name}": value for name, value in changes.items()},
    )
