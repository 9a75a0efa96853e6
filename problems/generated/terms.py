"""Random missing terms, shaped to the values that their arguments take without them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from problems.arrays import Floats
from problems.generated.systems import log_uniform

_WAVES = 8


class Term(NamedTuple):
    text: str
    constants: dict[str, float]
    """Those that a fit which knows the form would estimate. It is empty for a term of no known
    form."""
    assumed: str = ""
    """A wrong term that the model has in its place."""


Shape = Callable[[Generator, Mapping[str, Floats]], Term]
"""From the arguments' values to a term of any size."""


def single(random: Generator, arguments: Mapping[str, Floats], constant: str = "c1") -> Term:
    """One of the terms that modellers often write, perhaps with a constant inside."""
    name = str(random.choice(list(arguments)))
    values, size = arguments[name], float(np.abs(arguments[name]).max())
    choices = {name: 0.0, f"{name}**2": 0.0, f"{name}**3": 0.0}
    for other in (other for other in arguments if other != name):
        choices |= {f"{name}*{other}": 0.0, f"{name}**2*{other}": 0.0}
    choices[f"sin({constant}*{name})"] = random.uniform(3, 6) / size
    if values.min() > 0:
        choices[f"{name}/({constant} + abs({name}))"] = random.uniform(0.1, 0.6) * size
        choices[f"{name}**2/({constant} + {name}**2)"] = (random.uniform(0.2, 0.6) * size) ** 2
        choices[f"exp({constant}*{name})"] = -random.uniform(2, 4) / size
    else:
        choices[f"{name}*abs({name})"] = 0.0
        choices[f"tanh({constant}*{name})"] = random.uniform(2, 6) / size
    text = str(random.choice(list(choices)))
    return Term(text, {constant: choices[text]} if choices[text] else {})


def formula(random: Generator, arguments: Mapping[str, Floats]) -> Term:
    """One such term, or in a third of the cases a sum of two."""
    first, second = single(random, arguments), single(random, arguments, "c3")
    if random.random() < 2 / 3 or first.text == second.text.replace("c3", "c1"):
        return first
    factor = float(random.choice([-1, 1])) * log_uniform(random, 0.3, 1)
    return Term(
        f"{first.text} + c2*{second.text}", first.constants | second.constants | {"c2": factor}
    )


def smooth(random: Generator, arguments: Mapping[str, Floats]) -> Term:
    """A sum of random waves, which is close to a draw of a Gaussian process."""
    rates = {name: random.uniform(3, 8) / np.ptp(values) for name, values in arguments.items()}
    waves = []
    for _ in range(_WAVES):
        phase = " + ".join(f"{each * random.normal():.4g}*{name}" for name, each in rates.items())
        waves.append(f"{random.normal():.4g}*cos({phase} + {random.uniform(0, 2 * np.pi):.4g})")
    return Term(" + ".join(waves), {})


def brief(random: Generator, arguments: Mapping[str, Floats]) -> Term:
    """A steep wall or a narrow bump, at an end of the range where the solution seldom is."""
    name = str(random.choice(list(arguments)))
    values = arguments[name]
    low, high = np.quantile(values, [0.06, 0.94])
    is_top = values.max() - high > low - values.min()
    edge, end = (high, values.max()) if is_top else (low, values.min())
    reach = np.copysign(max(abs(end - edge), 0.1 * np.ptp(values)), end - edge)
    if random.random() < 0.5:
        return Term(f"1/(1 + exp(c1*({name} - c2)))", {"c1": -5 / reach, "c2": end - reach / 3})
    return Term(f"exp(-(({name} - {end - reach / 2:.4g})/{abs(reach) / 2:.4g})**2)", {})


def mistaken(random: Generator, arguments: Mapping[str, Floats]) -> Term:
    """A curved law, of which the model has the straight line through the origin."""
    name = str(random.choice(list(arguments)))
    rate = random.uniform(1.2, 2.5) / float(np.abs(arguments[name]).max())
    law = random.choice([f"sin(c1*{name})", f"tanh(c1*{name})", f"{name}*abs({name})"])
    inner = {"c1": rate} if "c1" in law else {}
    return Term(f"{law} - c2*{name}", inner | {"c2": rate}, f"{rate!r}*{name}")
