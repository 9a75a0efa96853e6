"""The models of the noise that a fit is averaged over."""

from typing import Literal, NamedTuple


class NoiseModel(NamedTuple):
    name: str
    probability: float
    """Before the data are seen."""
    finding: str = ""
    """What a fit's summary says of it."""
    is_forced: bool = False
    """Whether the equations have noise."""
    memory: Literal["", "fitted", "long"] = ""
    """That of the sensors' errors."""


PLAIN = NoiseModel("plain", 0.3)
FORCED = NoiseModel("forced", 0.3, "random forces seem to act on the system", is_forced=True)
CORRELATED = NoiseModel("correlated", 0.15, "the sensors' errors are correlated", memory="fitted")
ACCUMULATING = NoiseModel("accumulating", 0.15, "the errors seem to accumulate", memory="long")
FORCED_AND_CORRELATED = NoiseModel(
    "forced and correlated", 0.1, f"{FORCED.finding}, and {CORRELATED.finding}", True, "fitted"
)
NOISE_MODELS = {
    each.name: each for each in (FORCED, PLAIN, CORRELATED, ACCUMULATING, FORCED_AND_CORRELATED)
}
"""In the order in which they are tried."""
