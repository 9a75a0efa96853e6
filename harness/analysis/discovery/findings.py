"""The formulas of all of a run's corrections."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness.analysis.discovery.correction_draws import correction_draws
from harness.analysis.discovery.from_draws import finding_in_draws
from harness.analysis.discovery.from_fit import finding_in_fit, whole_task
from harness.analysis.discovery.weighed import Finding
from harness.analysis.trust import Trust
from harness.storage.experiments import separate
from harness.storage.opened import OpenRun
from harness.storage.record import Run
from methods.gp import Gp
from methods.gp.formulas.added import is_constant_name
from methods.gp.formulas.vocabulary import MOST_ARGUMENTS
from methods.gp.mixture import Using, restricted
from methods.gp.settings import GpSettings
from problems.errors import InputError, unknown_name
from problems.model import Model
from problems.model.expression import symbols, to_text
from problems.model.logarithms import Logarithms, in_logarithms_text
from problems.model.parsing import check_size

DRAWS, POINTS = 200, 300


class TooManyArgumentsError(InputError):
    """The library would be too large to search."""


@dataclass(frozen=True, eq=False)
class Findings:
    opened: OpenRun
    """The run whose posterior they are part of, or whose draws they were fitted to."""
    corrections: dict[str, Finding]
    """Of those that have a function of their own."""
    added: Sequence[str]
    """The user's terms."""

    @property
    def fit(self) -> bool:
        return all(each.fits for each in self.corrections.values())

    @property
    def are_in_fit(self) -> bool:
        return all(each.adequacy for each in self.corrections.values())


_recent: dict[tuple[object, ...], Findings] = {}


def find(opened: OpenRun, extra: Sequence[str] = (), draws: int | None = None) -> Findings:
    """`extra` terms are tried beside the default ones, for each correction that has their names.

    The last answer is kept, for the forecasts that follow it.
    """
    run, count = opened.run, opened.count(draws, DRAWS)
    key = (run.name, run.folder, run.finished, tuple(extra), count)
    if key not in _recent:
        _recent.clear()
        with np.errstate(all="ignore"):
            _recent[key] = _found(opened, extra, count)
    return _recent[key]


def only(opened: OpenRun, using: Using) -> OpenRun:
    """The run, with its draws from some of its components alone."""
    return replace(opened, fit=restricted(opened.fit, using))


def _found(opened: OpenRun, extra: Sequence[str], count: int) -> Findings:
    model, has_failed = opened.model, Trust.of([opened.run]).verdict == "failed"
    declared = {name: model.corrections[name].arguments for name in model.functions()}
    if not declared:
        raise InputError(
            f"The run of {opened.run} has no correction. Name a run with corrected physics."
        )
    for name in (name for name, own in declared.items() if len(own) > MOST_ARGUMENTS):
        raise TooManyArgumentsError(
            f"{name} reads {len(declared[name])} arguments, and a formula may have "
            f"{MOST_ARGUMENTS}. Fit it with fewer."
        )
    added = _checked_terms(model, extra, list(declared.values()))
    weighed, found = _with_formulas(opened, added), {}
    for name, texts in declared.items():
        function = correction_draws(only(weighed, "function"), name, count, POINTS)
        arguments = {text: function.along[text] for text in texts}
        own = finding_in_fit(weighed, name, function, arguments) if _has_formulas(weighed) else None
        own = own or finding_in_draws(model, name, function, added)
        found[name] = replace(
            own, has_failed=has_failed and (weighed is opened or not own.adequacy)
        )
    return Findings(weighed, found, added)


def _has_formulas(opened: OpenRun) -> bool:
    return any(each["formulas"] for each in opened.fit.diagnostics.get("structures", ()))


def refit_settings(run: Run, terms: Sequence[str] = ()) -> GpSettings:
    """Those of `gp` with the user's changes to it, and a search for formulas with these terms."""
    changes = run.changes if run.method == Gp.name else {}
    kept = {name: each for name, each in changes.items() if name != "formulas"}
    return Gp().settings(**kept | {"terms": list(terms)})


def _with_formulas(opened: OpenRun, added: Sequence[str]) -> OpenRun:
    """The run itself if it has weighed these terms or is a baseline, and else a fit by `gp`."""
    run, method, task = opened.run, Gp(), whole_task(opened)
    has_searched = "structures" in opened.fit.diagnostics and run.settings.get("formulas")
    is_given = opened.fit.diagnostics.get("form", "given") == "given"
    is_baseline = not opened.experiments[0].method.uses_equations
    if (has_searched and not added) or is_baseline or not is_given:
        return opened
    logarithms = run.study.logarithms if run.study else Logarithms()
    terms = [in_logarithms_text(opened.model, logarithms, text) for text in added]
    settings = refit_settings(run, terms)
    try:
        fit = method.fit(task, settings, run.seed)
    except FloatingPointError:
        return opened
    return OpenRun(run, fit, separate(method, task, run.study))


def _checked_terms(model: Model, extra: Sequence[str], lists: list[tuple[str, ...]]) -> list[str]:
    for text in extra:
        check_size(text)
    known = [set(symbols(*map(model.argument, own))) for own in lists]
    for text in extra:
        read = symbols(model.names.read(text))
        used = [n for n in read if not is_constant_name(n) or n in (*model.fields, *model.given)]
        if not any(set(used) <= own for own in known):
            valid = list(dict.fromkeys(each for own in lists for each in own))
            stray = next((name for name in used if name not in valid), text)
            raise InputError(f"In the term {text!r}: {unknown_name('argument', stray, valid)}")
    return [to_text(model.names.read(text)) for text in extra]
