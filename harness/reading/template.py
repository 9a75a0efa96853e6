"""A first model file for a table, with each column in the role that it seems to have."""

import json
import keyword
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from harness.reading.remarks import account
from harness.reading.tables.cells import folded, is_missing, is_number, is_value
from harness.reading.tables.headings import split_unit
from harness.reading.tables.request import Request
from harness.reading.tables.sources import read_table
from harness.reading.tables.table import Table
from problems.errors import InputError
from problems.model.expression import CONSTANTS, FUNCTIONS
from problems.model.names import time_among
from problems.model.notation import plain_signs

_SPACE = ("x", "y", "z", "r", "position", "distance", "depth")
_GROUPS = re.compile(r"(run|trial|experiment|exp|subject|id|drop|sample|batch|series|patient)\b.*")
_MOST_ARGUMENTS = 4


@dataclass
class _Roles:
    """Names, and for each the key of its column."""

    coordinates: dict[str, str] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    constants: dict[str, str] = field(default_factory=dict)
    group: str | None = None
    others: dict[str, str] = field(default_factory=dict)
    """Why each of the remaining columns is not used, by its key."""
    is_timed: bool = False
    time_unit: str | None = None


def template(path: Path, file: str) -> str:
    """The text of a first model file for a table, whose path it gives as `file`."""
    table = read_table(path, Request())
    return "\n".join(_lines(table, _roles(table), file)) + "\n"


def _name(heading: str, taken: Collection[str]) -> str:
    stem = plain_signs(split_unit(heading)[0]).lstrip("#% ")
    name = re.sub(r"\W+", "_", stem.replace("column ", "c")).strip("_") or "c"
    name = name if name.isidentifier() else f"c{name}" if f"c{name}".isidentifier() else "c"
    is_reserved = keyword.iskeyword(name) or name in (*FUNCTIONS, *CONSTANTS, "s")
    while is_reserved or name in taken or any(name.startswith(f"{each}_") for each in taken):
        name, is_reserved = name.replace("_", "") + ("" if "_" in name else "1"), False
    return name


def _roles(table: Table) -> _Roles:
    roles, cells = _Roles(), {key: table.labels(key) for key in table.columns}
    names: dict[str, str] = {}
    across = None
    for key, column in table.columns.items():
        own = [cell for cell in cells[key] if not is_missing(cell)]
        words = [cell for cell in set(own) if not is_value(cell)]
        # A stray word among numbers is for `fit` to point out, and no reason to drop the column.
        if column.heading and 2 * sum(map(set(words).__contains__, own)) < len(own):
            if found := re.search(r"@ *([^\W\d_]+) *=", column.heading):
                twins = [
                    k
                    for k, c in table.columns.items()
                    if split_unit(c.heading)[0] == split_unit(column.heading)[0]
                ]
                across = found[1] if len(twins) > 1 else across
                if key != twins[0]:
                    continue
            names[key] = _name(column.heading, names.values())
        elif own and column.heading and roles.group is None and 1 < len(set(own)) <= len(own) / 5:
            roles.group = key
        elif own or column.heading:
            roles.others[key] = (
                "is empty" if not own else "holds text" if column.heading else "has no heading"
            )
    if len(names) + bool(across) < 2:
        raise InputError(
            f"{table.source} needs two columns of numbers: a coordinate and a measurement."
        )
    for key, name in list(names.items()):
        if roles.group is None and _GROUPS.fullmatch(folded(name).replace("_", " ")):
            if 1 < len(set(cells[key])) <= len(table) / 5:
                roles.group = key
            else:
                roles.others[key] = "seems to number the rows or a single experiment"
            del names[key]
    dated = [key for key in names if _is_dated(table, key, cells[key])]
    time = next((k for k, n in names.items() if n == time_among(list(names.values()))), None)
    time = None if across else time or next(iter(dated), None)
    space = [
        key for key, name in names.items() if key != time and folded(name).split("_")[0] in _SPACE
    ]
    # Along one trajectory, x and y are what is measured.
    if time and space and (not _repeats(table, roles, cells, time) or len(space) + 1 == len(names)):
        space = space[:1] if _repeats(table, roles, cells, time) and len(names) > 2 else []
    space = space[: min(3 - bool(time or across), len(names) - 1 - bool(time))]
    if not (time or space or across):
        time = next(iter(names))
    roles.coordinates = {names[key]: key for key in (*space, *filter(None, [time]))}
    roles.coordinates |= {across: ""} if across else {}
    roles.is_timed = bool(time or across)
    if time in dated:
        roles.time_unit = (
            "s" if any(":" in cell or "sec" in cell for cell in cells[str(time)]) else "d"
        )
    labels = cells[roles.group] if roles.group else []
    for key, name in names.items():
        if key not in roles.coordinates.values() and key not in dated:
            is_constant = labels and len(set(zip(labels, cells[key], strict=True))) == len(
                set(labels)
            )
            (roles.constants if is_constant else roles.fields)[name] = key
    roles.others |= {key: "holds dates or times" for key in dated if key != time}
    if not roles.fields:
        raise InputError(f"{table.source} has no column of measurements; add one.")
    return roles


def _is_dated(table: Table, key: str, cells: list[str]) -> bool:
    first = next(cell for cell in cells if not is_missing(cell))
    is_typed = table.columns[key].cells.dtype.kind in "mM"
    is_packed = all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d|", cell) for cell in cells)
    return (
        is_typed
        or is_packed
        or bool(re.search(r"\d:\d\d|\d[-/.]\w+[-/.]\d|\d \w{3,} \d|seconds$", first))
    )


def _repeats(table: Table, roles: _Roles, cells: dict[str, list[str]], time: str) -> bool:
    """Whether one experiment has several rows at a time, or as if scattered in no order."""
    labels = cells[roles.group] if roles.group else [""] * len(table)
    if 2 * len(set(zip(labels, cells[time], strict=True))) <= len(table):
        return True
    values = [
        float(cell.replace(",", ".").replace("−", "-")) for cell in cells[time] if is_number(cell)
    ]
    return bool(len(values) > 1 and 0.3 < np.mean(np.diff(values) < 0) < 0.7)


def _toml(value: Any) -> str:
    """JSON's strings and lists are TOML's too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _key(name: str) -> str:
    return name if name.isascii() else _toml(name)


def _lines(table: Table, roles: _Roles, file: str) -> Iterator[str]:
    fields, coordinates = list(roles.fields), list(roles.coordinates)
    taken = [*fields, *coordinates, *roles.constants]
    corrections = ["s"] if len(fields) == 1 else [f"s{n}" for n in range(1, len(fields) + 1)]
    corrections = [f"missing{name}" if name in taken else name for name in corrections]
    yield "# A first model, guessed from the columns of the data. Write the physics that you know"
    yield "# into the equations. Then check it with: harness fit THIS_FILE --dry-run"
    yield ""
    yield f"coordinates = {_toml(coordinates)}"
    yield f"fields = {_toml(fields)}  # Remove those that you do not model. Add any hidden ones."
    yield "equations = ["
    for name, correction in zip(fields, corrections, strict=True):
        laplacian = " + ".join(f"diff({name}, {each}, 2)" for each in coordinates)
        left = f"diff({name}, {coordinates[-1]})" if roles.is_timed else laplacian
        yield f"    {_toml(f'{left} = {correction}')},"
    yield "]"
    yield (
        '# inputs = { voltage = "steps" }  # Columns known exactly: "steps", "linear" or "smooth".'
    )
    own = (
        f"constants = {_toml(list(roles.constants))}"
        if roles.constants
        else '# constants = ["dose"]'
    )
    yield f"{own}  # Columns with one value in each experiment."
    if len(coordinates) > 1:
        yield f"# periodic = {_toml(coordinates[:1])}"
        yield '# region = "data"  # For a shape with holes.'
    yield from ("", "[parameters]", "# g = 9.81  # A number is known.")
    yield "# k = { guess = 0.1, min = 0 }  # A table is fitted."
    yield from ("", "[corrections]  # Each unknown term, with what it may depend on.")
    for name, correction in zip(fields, corrections, strict=True):
        yield f"{correction} = {_toml(fields if len(fields) <= _MOST_ARGUMENTS else [name])}"
    yield from ("", "[data]", f"file = {_toml(file)}")
    if sheet := re.search(r", sheet ['\"](.*)['\"]$", table.source):
        yield f"sheet = {_toml(sheet[1])}"
    yield from _data_lines(table, roles)
    for key, reason in roles.others.items():
        heading = _toml(table.columns[key].heading or int(key))
        yield f"# The column {heading} is not used: it {reason}."
    yield f"# {_toml(account(table, Counter()).removeprefix(f'{table.source}: '))[1:-1]}"


def _data_lines(table: Table, roles: _Roles) -> Iterator[str]:
    def heading(key: str) -> str | int:
        text = table.columns[key].heading
        is_spread = "" in roles.coordinates.values() and "@" in text
        is_twin = sum(each.heading == text for each in table.columns.values()) > 1
        return (
            int(key)
            if text == f"column {key}" or is_twin
            else split_unit(text)[0]
            if is_spread
            else text
        )

    named = {**roles.coordinates, **roles.fields, **roles.constants}
    mapped = [f"{_key(n)} = {_toml(heading(k))}" for n, k in named.items() if k and heading(k) != n]
    if mapped:
        yield f"columns = {{ {', '.join(mapped)} }}"
    if roles.group:
        yield (
            f"group = {_toml(heading(roles.group))}  # Separate experiments. Remove it for "
            "replicates."
        )
    if roles.time_unit:
        yield f"time_unit = {_toml(roles.time_unit)}  # The unit of time in your equations."
    first = _key(next(iter(roles.fields)))
    yield f'# noise = {{ {first} = 0.05 }}  # Or "relative". It is estimated if you leave it out.'
