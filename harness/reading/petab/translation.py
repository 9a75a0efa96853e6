"""From a PEtab problem to the entries of a model file, and the table that it reads."""

import keyword
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from petab import v1 as petab

from harness.reading.petab.mathematics import TIME, read_formula, unsupported
from harness.reading.petab.nominal import Nominal
from harness.reading.petab.sbml import Network, read_network
from harness.reading.tables.text import read_text
from problems.errors import InputError
from problems.model.algebra import substitute
from problems.model.calculus import ZERO, add, multiply
from problems.model.expression import (
    CONSTANTS,
    FUNCTIONS,
    Expression,
    Number,
    Symbol,
    evaluate,
    symbols,
    to_text,
)
from problems.model.names import check_extent

_MOST_OUTPUTS, _DEEPEST = 200, 100
# A guess stays this factor inside the bounds of a logarithmic scale. On a linear one, a guess on a
# bound is moved in by this share of the range.
_INSIDE, _MARGIN = 2.0, 0.05


class Translation(NamedTuple):
    entries: dict[str, Any]
    table: pd.DataFrame
    nominal: Nominal | None
    """None unless every parameter has a nominal value."""


class _Output(NamedTuple):
    observable: str
    formula: Expression
    noise: Expression | None
    """In terms of estimated parameters; None if it is a number in each row."""
    is_relative: bool


def translated(path: Path) -> Translation:
    try:
        return _Translator(_problem(path)).translation()
    except InputError as error:
        raise InputError(f"Cannot use the PEtab problem {path}: {error}") from None
    except (KeyError, ValueError, TypeError, AttributeError, AssertionError, OSError) as error:
        # The library passes on whatever pandas, libSBML or its own checks raise.
        cause = " ".join(str(error).split())[:300]
        if isinstance(error, KeyError):
            cause = f"an entry, a column or an identifier is missing: {cause}"
        raise InputError(
            f"Cannot read the PEtab problem {path} ({cause}). Check its files with petablint."
        ) from None


def _problem(path: Path) -> Any:
    import yaml

    try:
        listed = yaml.safe_load(read_text(path))
    except yaml.YAMLError as error:
        raise InputError(f"it is not valid YAML: {' '.join(str(error).split())}.") from None
    if not isinstance(listed, dict) or "format_version" not in listed:
        raise InputError("it has no format_version. Give the YAML file that lists its tables.")
    if str(listed["format_version"]).split(".")[0] != "1":
        raise unsupported(f"the format version {listed['format_version']}")
    if len(listed["problems"]) > 1 or len(listed["problems"][0]["sbml_files"]) > 1:
        raise unsupported("several models")
    listed["problems"][0].pop("visualization_files", None)
    # Behind a local folder, no entry can be an address that the library would fetch.
    return petab.Problem.from_yaml(listed, base_path=str(path.resolve().parent))


def _is_empty(cell: Any) -> bool:
    return bool(pd.isna(cell)) or not str(cell).strip()


def _cell(cell: Any) -> Expression:
    value = petab.core.to_float_if_float(cell)
    return Symbol(value.strip()) if isinstance(value, str) else Number(float(value))


class _Translator:
    def __init__(self, problem: Any) -> None:
        self._problem, self._rows = problem, problem.measurement_df.dropna(subset=["measurement"])
        self._refuse_unsupported()
        self._network: Network = read_network(problem.model.sbml_document)
        self._listed = problem.parameter_df.to_dict("index")
        self._values = dict(self._network.values)
        self._values |= {
            n: Number(float(e.get("nominalValue", math.nan))) for n, e in self._listed.items()
        }
        self._estimated = [name for name, each in self._listed.items() if int(each["estimate"])]
        self._taken = {TIME, *self._values, *self._network.rates, *self._network.rules}
        self._constants: dict[str, dict[str, float]] = {}
        """Each one's value in each condition."""
        self._labels = list(dict.fromkeys(self._rows["simulationConditionId"]))
        conditions = problem.condition_df.drop(columns="conditionName", errors="ignore")
        for name, cells in conditions.loc[self._labels].items():
            self._values[name] = self._overridden(name, dict(cells.items()))

    def _refuse_unsupported(self) -> None:
        problem = self._problem

        def entries(table: pd.DataFrame, column: str) -> set[str]:
            return {str(each) for each in table.get(column, ()) if not _is_empty(each)}

        priors = entries(problem.parameter_df, "objectivePriorType")
        noises = entries(problem.observable_df, "noiseDistribution") - {"normal"}
        has = {
            "pre-equilibration": entries(self._rows, "preequilibrationConditionId"),
            "a measurement at steady state": math.inf in set(self._rows["time"].astype(float)),
            f"{' and '.join(sorted(noises))} noise": noises,
            "an objective prior": priors - {"uniform", "parameterScaleUniform"},
        }
        for what in (what for what, applies in has.items() if applies):
            raise unsupported(what)

    def _fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _overridden(self, name: str, cells: Mapping[str, Any]) -> Expression:
        """Numbers become a column of the table, and each other value a column that selects it."""
        if any(map(_is_empty, cells.values())) and name not in self._values:
            raise InputError(f"{name} has no value in some conditions; give it one.")
        own = {c: self._values[name] if _is_empty(e) else _cell(e) for c, e in cells.items()}
        if len(distinct := list(dict.fromkeys(own.values()))) == 1:
            return distinct[0]
        terms: list[Expression] = []
        if numbers := {c: each.value for c, each in own.items() if isinstance(each, Number)}:
            terms.append(Symbol(column := self._fresh(f"{name}_value")))
            self._constants[column] = dict.fromkeys(own, 0.0) | numbers
        for value in (each for each in distinct if not isinstance(each, Number)):
            column = self._fresh(
                f"{name}_is_{value.name if isinstance(value, Symbol) else 'usual'}"
            )
            self._constants[column] = {c: float(each == value) for c, each in own.items()}
            terms.append(multiply(Symbol(column), value))
        return add(*terms)

    def _resolved(self, tree: Expression, is_start: bool = False, depth: int = 0) -> Expression:
        """In terms of the time, the variables, the parameters and the constants alone."""
        if depth > _DEEPEST:
            raise InputError("its rules or its initial assignments go round in a circle.")
        found, (rates, rules, _) = dict[str, Expression](), self._network
        for name in (name for name in symbols(tree) if name not in self._constants):
            if name == TIME or (name in rates and not is_start):
                found[name] = ZERO if is_start else Symbol(name)
            elif name in rules:
                found[name] = self._resolved(rules[name], is_start, depth + 1)
            elif name not in self._values:
                raise InputError(f"{name} has no value in the model or in the tables; give it one.")
            elif name in rates or not isinstance(self._values[name], Number):
                found[name] = self._resolved(self._values[name], True, depth + 1)
        check_extent(tree := substitute(tree, found), "A formula")
        return tree

    def _numbers(self, tree: Expression, label: str) -> dict[str, float]:
        """The nominal value of each symbol of a formula that reads no variable."""
        if any(name == TIME or name in self._network.rates for name in symbols(tree)):
            raise unsupported("noise that depends on the state or on the time")
        return {
            name: self._constants[name][label]
            if name in self._constants
            else evaluate(self._values[name], {})
            for name in symbols(tree)
        }

    def _measured(self, row: Mapping[Any, Any]) -> tuple[_Output, float]:
        """What a row measures, and its nominal standard deviation."""
        name = row["observableId"]
        observable, overrides = self._problem.observable_df.loc[name], dict[str, Expression]()
        for kind in ("observable", "noise"):
            cells = petab.split_parameter_replacement_list(row.get(f"{kind}Parameters"))
            overrides |= {f"{kind}Parameter{n}_{name}": _cell(e) for n, e in enumerate(cells, 1)}
        formula, noise = (
            read_formula(str(observable[f"{k}Formula"])) for k in ("observable", "noise")
        )
        formula = substitute(formula, overrides)
        noise = self._resolved(substitute(noise, overrides | {name: formula}))
        scale = observable.get("observableTransformation")
        factor = {"lin": 1.0, "log": 1.0, "log10": math.log(10)}[
            scale := "lin" if _is_empty(scale) else scale
        ]
        std = factor * evaluate(noise, self._numbers(noise, row["simulationConditionId"]))
        is_estimated = bool(set(symbols(noise)) & set(self._estimated))
        return _Output(
            name, self._resolved(formula), noise if is_estimated else None, scale != "lin"
        ), std

    def translation(self) -> Translation:
        outputs: dict[_Output, str] = {}
        group, rows, stds = self._fresh("condition"), [], dict[str, dict[str, list[float]]]()
        for row in self._rows.to_dict("records"):
            (output, std), label = self._measured(row), row["simulationConditionId"]
            if output not in outputs:
                rank = sum(each.observable == output.observable for each in outputs)
                outputs[output] = self._fresh(output.observable + f"_v{rank + 1}" * bool(rank))
            if len(outputs) > _MOST_OUTPUTS:
                raise unsupported(f"over {_MOST_OUTPUTS} observables or sets of their parameters")
            stds.setdefault(name := outputs[output], {}).setdefault(label, []).append(std)
            rows.append(
                {
                    group: label,
                    TIME: float(row["time"]),
                    name: float(row["measurement"]),
                    _sd(name): std,
                }
                | {column: each[label] for column, each in self._constants.items()}
            )
        rates = {name: self._resolved(each) for name, each in self._network.rates.items()}
        starts = {name: self._resolved(Symbol(name), is_start=True) for name in rates}
        used = symbols(*rates.values(), *starts.values(), *(each.formula for each in outputs))
        parameters = [name for name in used if name not in (TIME, *rates, *self._constants)]
        new = self._renamed([*rates, *parameters, *self._constants, *outputs.values()])

        def text(tree: Expression) -> str:
            return to_text(substitute(tree, {old: Symbol(each) for old, each in new.items()}))

        table, noise = pd.DataFrame(rows), dict[str, object]()
        for output, name in outputs.items():
            levels = table[_sd(name)].dropna().unique().tolist()
            if output.noise is None and len(levels) > 1:
                noise[new[name]] = {"column": _sd(name), "relative": output.is_relative}
                continue
            table = table.drop(columns=_sd(name))
            if output.noise is None:
                noise[new[name]] = {"relative": levels[0]} if output.is_relative else levels[0]
            elif output.is_relative:
                noise[new[name]] = "relative"
        data = {"decimal": ".", "missing": [], "noise": noise}
        entries = {
            "coordinates": [TIME],
            "fields": [new[name] for name in rates],
            "equations": [f"{new[name]}_{TIME} = {text(each)}" for name, each in rates.items()],
            "constants": [new[name] for name in self._constants],
            "conditions": [
                {"at": {TIME: 0}, "equation": f"{new[n]} = {text(e)}"} for n, e in starts.items()
            ],
            "parameters": {new[name]: self._parameter(name) for name in parameters},
            "outputs": {new[name]: text(each.formula) for each, name in outputs.items()},
            "data": data | ({"group": group} if len(self._labels) > 1 else {}),
        }
        values = {new[n]: evaluate(self._values[n], {}) for n in parameters if n in self._estimated}
        levels = {
            (str(label) * (len(self._labels) > 1), new[name]): own[0]
            for output, name in outputs.items()
            for label, own in stds[name].items()
            if output.noise is not None
        }
        is_whole = all(map(math.isfinite, (*values.values(), *levels.values())))
        table = table if len(self._labels) > 1 else table.drop(columns=group)
        return Translation(
            entries, table.rename(columns=new), Nominal(values, levels) if is_whole else None
        )

    def _renamed(self, names: Iterable[str]) -> dict[str, str]:
        """A name that a model file reserves, or would read as a derivative, gets an underscore."""

        def is_taken(name: str) -> bool:
            is_reserved = keyword.iskeyword(name) or name in (*FUNCTIONS, *CONSTANTS)
            return is_reserved or bool(re.search(f"._({TIME})+$", name))

        return {name: self._fresh(f"{name}_") if is_taken(name) else name for name in names}

    def _parameter(self, name: str) -> float | dict[str, float]:
        """An estimated one starts from its nominal value, or else from the middle of its range."""
        value = float(evaluate(self._values[name], {}))
        if name not in self._estimated:
            return value
        row = self._listed[name]
        low, high = float(row["lowerBound"]), float(row["upperBound"])
        if row["parameterScale"] != "lin" and 0 < low < high < math.inf:
            middle = math.sqrt(low * high)
            inside = min(_INSIDE * low, middle), max(high / _INSIDE, middle)
            value = middle if math.isnan(value) else min(max(value, inside[0]), inside[1])
        elif not low < value < high:
            margin = _MARGIN * (high - low) if high - low < math.inf else 1.0
            value = (
                low + margin
                if value <= low
                else high - margin
                if value >= high
                else (low + high) / 2
            )
        ends = {"min": low, "max": high}
        return {"guess": value} | {key: end for key, end in ends.items() if math.isfinite(end)}


def _sd(output: str) -> str:
    return f"sd of {output}"
