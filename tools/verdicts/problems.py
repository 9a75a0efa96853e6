"""A problem from a seed: a system, a way to measure it, and sometimes a hopeless flaw."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from problems.arrays import Floats
from problems.model.expression import evaluate, symbols
from problems.model.inputs import Input
from problems.model.parsing import parse
from tools.verdicts.systems import SYSTEMS, System
from tools.verdicts.waves import WAVES, Wave, measured, model_of

# What makes a problem hopeless: under two samples in a cycle, a correction that may read only the
# wrong variable, a known term that is not there, or noise larger than the signal.
FLAWS = ("aliased", "wrong argument", "wrong physics", "drowned")
_HOPELESS, _WAVE_EVERY = 0.16, 10


@dataclass(frozen=True, eq=False)
class Generated:
    traits: dict[str, Any]
    model: dict[str, Any]
    data: pd.DataFrame
    truth: Floats
    """The missing term, at each row of the data."""


def generate(seed: int, index: int) -> Generated:
    """Each seed has a problem for each index."""
    random = np.random.default_rng([seed, index])
    if index % _WAVE_EVERY == _WAVE_EVERY - 1:
        return _generate_wave(WAVES[index // _WAVE_EVERY % len(WAVES)], random)
    system = SYSTEMS[random.integers(len(SYSTEMS))]
    traits = _traits(system, random)
    frames, truths = [], []
    for run in range(traits["experiments"]):
        frame, truth = _solved(system, traits, random)
        frames.append(frame.assign(run=run))
        truths.append(truth)
    data = pd.concat(frames, ignore_index=True).drop(
        columns=[traits["hidden"]] * bool(traits["hidden"])
    )
    for name in (name for name in system.rates if name in data):
        data[name] += traits["noise"] * data[name].std() * _noise(len(data), traits["kind"], random)
    return Generated(traits, _model(system, traits), data, np.concatenate(truths))


def _one_of(random: np.random.Generator, *choices: Any) -> Any:
    return choices[random.integers(len(choices))]


def _generate_wave(wave: Wave, random: np.random.Generator) -> Generated:
    one_of = partial(_one_of, random)
    flaw = one_of("wrong argument", "drowned") if random.random() < _HOPELESS else ""
    traits = {
        "system": wave.name,
        "flaw": flaw,
        "samples": one_of(200, 500, 2000),
        "experiments": one_of(1, 1, 1, 3),
        "is_regular": random.random() < 0.5,
        "is_periodic": random.random() < 0.4,
        "noise": 1.5 if flaw == "drowned" else one_of(0, 0.01, 0.03, 0.1),
        "guess": one_of(None, 2, 0.5, 0.1, 1e-4, 1e3),
    }
    frames, truths = zip(
        *(measured(wave, traits, random) for _ in range(traits["experiments"])), strict=True
    )
    data = pd.concat([each.assign(run=n) for n, each in enumerate(frames)], ignore_index=True)
    data["u"] += traits["noise"] * data.u.std() * random.standard_normal(len(data))
    return Generated(traits, model_of(wave, traits), data, np.concatenate(truths))


def _traits(system: System, random: np.random.Generator) -> dict[str, Any]:
    one_of = partial(_one_of, random)
    flaws = [
        each
        for each in FLAWS
        if (each != "aliased" or system.lasts) and (each != "wrong argument" or _stranger(system))
    ]
    flaw = one_of(*flaws) if random.random() < _HOPELESS else ""
    cycles = one_of(2, 4, 10, 30, 60) if system.lasts else 1
    density = one_of(8, 15, 30, 60) if system.lasts else one_of(15, 40, 150, 1000)
    if flaw == "aliased":
        cycles, density = 40, 1.3
    return {
        "system": system.name,
        "flaw": flaw,
        "cycles": cycles,
        "samples": int(cycles * density),
        "experiments": one_of(1, 1, 3, 8) if cycles <= 4 else 1,
        "is_regular": random.random() < 0.75,
        "noise": 1.5 if flaw == "drowned" else one_of(0, 0.003, 0.01, 0.03, 0.03, 0.1, 0.2),
        "kind": one_of("white", "white", "white", "correlated", "outliers"),
        "hidden": system.hideable * (random.random() < 0.5),
        "guess": one_of(None, 1.5, 0.5, 1e-6, 1e-3, 1e4) if system.parameters else None,
    }


def _stranger(system: System) -> str | None:
    """A variable that the missing term does not depend on."""
    return next((name for name in system.rates if name not in system.arguments), None)


def _solved(
    system: System, traits: dict[str, Any], random: np.random.Generator
) -> tuple[pd.DataFrame, Floats]:
    end, count = traits["cycles"] * system.time, traits["samples"]
    times = np.linspace(0, end, count)
    if not traits["is_regular"]:
        times[1:-1] += random.uniform(-0.45, 0.45, count - 2) * times[1]
    inputs = {
        name: _input(times, hold, system.time, random) for name, hold in system.driven.items()
    }
    rates, missing = [parse(text) for text in system.rates.values()], parse(system.missing)

    def table(time: Floats, state: Floats) -> dict[str, Any]:
        found = {**system.parameters, **dict(zip(system.rates, state, strict=True))}
        found |= {name: each.at(time[:, None]) for name, each in inputs.items()}
        return found | {"s": evaluate(missing, found)}

    def rhs(time: float, state: Floats, last: float) -> Floats:
        values = table(np.array([min(time, last)]), state[:, None])
        return np.concatenate([evaluate(each, values) for each in rates])

    states = [np.array(system.start) * random.uniform(0.7, 1.3, len(system.start))]
    jumps = [time for each in inputs.values() if each.hold == "steps" for time in each.breaks(0)]
    for begin, stop in pairwise(np.unique([0, *jumps, end])):
        asked = times[(times > begin) & (times <= stop)]
        options: dict[str, Any] = {"rtol": 1e-10, "atol": 1e-12, "args": (stop - 1e-9 * end,)}
        states += list(solve_ivp(rhs, (begin, stop), states[-1], "LSODA", asked, **options).y.T)
    values = table(times, np.transpose(states))
    shown = [name for name in (*system.rates, *inputs) if not name.endswith("_t")]
    return pd.DataFrame({"t": times} | {name: values[name] for name in shown}), values["s"]


def _input(times: Floats, hold: Any, period: float, random: np.random.Generator) -> Input:
    if hold == "steps":
        levels = random.uniform(0.5, 2, int(2 * times[-1] / period) + 1)
        values = levels[(2 * times / period).astype(int)]
    else:
        rates, phases = (
            random.uniform(0.3, 1.4, (6, 1)) * 2 * np.pi / period,
            random.uniform(0, 7, (6, 1)),
        )
        values = np.sin(rates * times + phases).sum(axis=0) / 2
    return Input.of(times[:, None], values, hold)


def _noise(count: int, kind: str, random: np.random.Generator) -> Floats:
    white = random.standard_normal(count)
    if kind == "correlated":
        return np.asarray(lfilter([0.6], [1, -0.8], white))
    return white * np.where(random.random(count) < 0.02, 15, 1) if kind == "outliers" else white


def _model(system: System, traits: dict[str, Any]) -> dict[str, Any]:
    equations = {
        name: f"{name}{'t' if name.endswith('_t') else '_t'} = {text}"
        for name, text in system.rates.items()
        if f"{name}_t" not in system.rates
    }
    if traits["flaw"] == "wrong physics":
        name = next(name for name, text in system.rates.items() if "s" in symbols(parse(text)))
        equations[name] += (
            f" + {0.5 * np.abs(system.start).max() / system.time * 6:g}*sin({6 / system.time:g}*t)"
        )
    parameters: dict[str, Any] = dict(system.parameters)
    for name in list(parameters)[: bool(traits["guess"])]:
        parameters[name] = {"guess": parameters[name] * traits["guess"], "min": 0}
    is_wrong = traits["flaw"] == "wrong argument"
    return {
        "coordinates": ["t"],
        "fields": [name for name in system.rates if not name.endswith("_t")],
        "equations": list(equations.values()),
        "parameters": parameters,
        "corrections": {"s": [_stranger(system)] if is_wrong else list(system.arguments)},
        "inputs": dict(system.driven),
        "data": {"group": "run"},
    }
