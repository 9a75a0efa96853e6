"""A model file, beside a table of the measurements that a run was fitted to."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.storage.csv_text import csv_text
from harness.storage.opened import OpenRun
from harness.storage.writing import make_folder, refuse_to_replace, replace_text
from problems.model import Model
from problems.model.task import Observations, Task

if TYPE_CHECKING:
    import pandas as pd

# No model has such a name.
_REPLICATE, _STDS = "#", "sd of {}"


def write_model(path: Path, model: Model, opened: OpenRun) -> Path:
    group = next(
        n for n in ("experiment", "experiment_", "experiment__") if n not in model.declared
    )
    tasks = list(opened.tasks.values())
    data: dict[str, Any] = {"decimal": ".", "missing": []}
    data |= {"group": group} if len(tasks) > 1 else {}
    data |= {"noise": noise} if (noise := _noise(opened)) else {}
    shared = {
        n: list(own) for n, own in tasks[0].domain.items() if all(t.domain[n] == own for t in tasks)
    }
    entries = model.model_dump(mode="json", exclude_defaults=True) | {"data": data}
    entries |= {"region": model.region} if len(model.coordinates) > 1 else {}
    entries |= {"domain": shared} if shared else {}
    return write_with_table(path, entries, _table(opened, group), "--write")


def write_with_table(
    path: Path, entries: Mapping[str, Any], text: str, option: str, comment: str = ""
) -> Path:
    """The table has the model file's name, with `-data.csv`. No file is ever replaced."""
    import tomli_w

    table = path.with_name(f"{path.stem}-data.csv")
    refuse_to_replace(path, option)
    if not table.is_file() or table.read_bytes() != text.encode():
        refuse_to_replace(table, option)
    make_folder(path.parent)
    replace_text(table, text)
    data = {"file": table.name, **entries["data"]}
    return replace_text(path, comment + tomli_w.dumps({**entries, "data": data}))


def frame_text(frame: "pd.DataFrame") -> str:
    return csv_text(list(frame.columns), frame.astype(object).to_numpy().tolist())


def _noise(opened: OpenRun) -> dict[str, Any]:
    levels = {
        n: seen.noise for task in opened.tasks.values() for n, seen in task.observations.items()
    }
    found: dict[str, Any] = {
        name: ({"relative": level} if level else "relative") if name in opened.relative else level
        for name, level in levels.items()
        if level is not None or name in opened.relative
    }
    for name, seen in (
        each for task in opened.tasks.values() for each in task.observations.items()
    ):
        if seen.stds is not None:
            found[name] = {"column": _STDS.format(name), "relative": name in opened.relative}
        found |= {name: "counts"} if seen.are_counts else {}
    return found


def _table(opened: OpenRun, group: str) -> str:
    import pandas as pd

    parts = [_rows(task) for task in opened.tasks.values()]
    if len(parts) > 1:
        parts = [
            each.assign(**{group: label}) for each, label in zip(parts, opened.tasks, strict=True)
        ]
    whole = pd.concat(parts)
    units = opened.conventions.units or {}
    return frame_text(
        whole.rename(columns={name: f"{name} ({unit})" for name, unit in units.items()})
    )


def _cells(seen: Observations) -> Any:
    if seen.sides is None:
        return seen.values
    pairs = zip(seen.values.tolist(), seen.sides.tolist(), strict=True)
    return [f"{'<' if side < 0 else '>'}{value!r}" if side else value for value, side in pairs]


def _rows(task: Task) -> "pd.DataFrame":
    """A row for each point of measurement, and for each sample of an input."""
    import pandas as pd

    coordinates, rows = list(task.model.coordinates), None
    for name, seen in task.observations.items():
        own = pd.DataFrame(seen.points, columns=coordinates).assign(**{name: _cells(seen)})
        if seen.stds is not None:
            own[_STDS.format(name)] = seen.stds
        own[_REPLICATE] = own.groupby(coordinates).cumcount()
        rows = own if rows is None else rows.merge(own, "outer", [*coordinates, _REPLICATE])
    assert rows is not None
    for name, given in task.inputs.items():
        if axes := [coordinates[axis] for axis in given.axes]:
            own = pd.DataFrame(given.points, columns=axes).assign(**{name: given.values})
            rows = rows.merge(own, "outer", axes)
    for name in task.model.triggers:
        entries = {coordinates[0]: task.schedules[name].times, name: task.schedules[name].values}
        rows = rows.merge(
            pd.DataFrame({**entries, _REPLICATE: 0}), "outer", [*coordinates, _REPLICATE]
        )
    fixed = {name: each.values[0] for name, each in task.inputs.items() if not each.axes}
    corner = dict(zip(coordinates, np.asarray(task.bounds[0]).tolist(), strict=True))
    return rows.drop(columns=_REPLICATE).assign(**fixed).fillna(corner).sort_values(coordinates)
