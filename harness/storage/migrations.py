"""What earlier releases stored, brought into today's form as it is read. No file is changed."""

import re
from collections.abc import Mapping
from typing import Any

from harness.reading.tables.headings import split_unit
from harness.reading.units import stated_unit
from harness.storage.record import Doubt, Run
from problems.model import Model

_NETWORKS = {"waves": "fourier_frequencies", "frequency": "fourier_scale"}
_EVIDENCE = {
    "floor": "min_noise",
    "leeway": "equation_noise_ratio",
    "averaged": "hyperparameter_samples",
}
_LAPLACE = {
    "caution": "amplitude_z_score",
    "tilt": "spectral_decay",
    "tilt_spread": "spectral_decay_std",
}
# For each method, the current names of the settings that it has stored under other names.
_RENAMED = {
    **dict.fromkeys(("lvm-gp", "bpinn", "ensemble", "dnn-viscosity", "dropout", "vi"), _NETWORKS),
    "lvm-gp-laplace": _NETWORKS | _EVIDENCE | _LAPLACE,
    "gp": _EVIDENCE | {"slack": "prior_inflation"},
}
_UNCHECKED = "it was stored by a release that did not check its fits; fit it again for a verdict"


def migrated(run: Run) -> Run:
    for step in (_rename_settings, _count_failed_diagnostics, _add_doubts, _add_units):
        run = run.updated(**step(run))
    return run


def _rename_settings(run: Run) -> dict[str, Any]:
    """The regime of a sweep names the varied setting too, as in `gp.slack=2`."""

    def current(method: str, name: str) -> str:
        return _RENAMED.get(method, {}).get(name, name)

    def renamed(values: Mapping[str, Any]) -> dict[str, Any]:
        return {current(run.method, name): value for name, value in values.items()}

    regime = re.sub(r"([\w-]+)\.(\w+)=", lambda at: f"{at[1]}.{current(at[1], at[2])}=", run.regime)
    return {"settings": renamed(run.settings), "changes": renamed(run.changes), "regime": regime}


def _count_failed_diagnostics(run: Run) -> dict[str, Any]:
    """A run without this metric is flagged by its warnings, or in a study by its sampler."""
    costs, found = run.metrics.get("run", {}), run.diagnostics
    count = found.get("mixed") is False if run.study else len(found.get("warnings") or ())
    if not count or "failed_diagnostics" in costs:
        return {}
    return {"metrics": run.metrics | {"run": costs | {"failed_diagnostics": float(count)}}}


def _add_doubts(run: Run) -> dict[str, Any]:
    """A fit to a user's data that no check has seen is in doubt for that reason."""
    if not run.study or run.status != "ok" or "doubts" in run.diagnostics:
        return {}
    warnings = run.diagnostics.get("warnings", ()) if run.failed_diagnostics else ()
    doubts = [
        *(Doubt(check="method", text=t) for t in warnings),
        Doubt(check="age", text=_UNCHECKED),
    ]
    return {"diagnostics": run.diagnostics | {"doubts": [each.model_dump() for each in doubts]}}


def _add_units(run: Run) -> dict[str, Any]:
    """A study that recorded no units shows some of them in its headings and its `time_unit`."""
    if not run.study or (old := run.study.conventions).units is not None:
        return {}
    units = {name: stated_unit(split_unit(text)[1]) for name, text in old.headings.items()}
    if old.time_unit and (time := Model(**run.study.model).time):
        units[time] = old.time_unit
    new = old.model_copy(update={"units": {name: unit for name, unit in units.items() if unit}})
    return {"study": run.study.model_copy(update={"conventions": new})}
