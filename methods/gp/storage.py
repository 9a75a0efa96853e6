"""The bases of a fit's processes, as named arrays."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from methods.gp.basis import Basis
from methods.gp.enrichment import stored_enrichment
from methods.gp.envelope import Envelope
from methods.gp.hypothesis import Hypothesis
from methods.gp.space import Process, Space
from methods.packing import pack, unpack


def stored_space(space: Space) -> dict[str, NDArray[Any]]:
    return pack(
        **{
            f"process.{name}": {
                "bounds": basis.bounds,
                "reach": basis.boundary_factor,
                "modes": basis.modes,
                "scale": [centre, size],
                **({"periodic": basis.periodic} if basis.periodic else {}),
                **({"logarithmic": basis.logarithmic} if basis.logarithmic else {}),
                **pack(enrichment=basis.enrichment._asdict() if basis.enrichment else {}),
                **({"envelope": envelope.series, "domain": envelope.bounds} if envelope else {}),
            }
            for name, (basis, centre, size, envelope) in space.processes.items()
        }
    )


def read_space(hypothesis: Hypothesis, arrays: Mapping[str, NDArray[Any]]) -> Space:
    model, processes = hypothesis.model, {}
    for name in (*model.fields, *model.corrections):
        if own := unpack(arrays, f"process.{name}"):
            periodic, (centre, size) = tuple(map(int, own.get("periodic", ()))), own["scale"]
            enrichment = stored_enrichment(unpack(own, "enrichment"))
            logarithmic = tuple(map(int, own.get("logarithmic", ())))
            basis = Basis(
                own["bounds"], own["reach"], own["modes"], periodic, enrichment, logarithmic
            )
            envelope = Envelope(own["domain"], own["envelope"]) if "envelope" in own else None
            processes[name] = Process(basis, centre, size, envelope)
    return Space(hypothesis, processes, tuple(hypothesis.unknowns))
