"""Compare methods that learn the missing term of a differential equation.

The names exported here are the public API. Each command has a function of the same name, but for
`harness list` (`catalogue`) and `harness thresholds` (`propose_thresholds`).
"""

from harness import shadowing as _shadowing  # noqa: F401
from harness.checks.judging import Check, check
from harness.checks.margins import propose_thresholds
from harness.contract import ContractError, check_method, check_problem
from harness.datasets import data
from harness.plugins import load_plugin
from harness.prediction import predict
from harness.registry import Catalogue, catalogue
from harness.reports.command import report
from harness.reproduction.command import Reproduction, reproduce
from harness.results import Results, load
from harness.runs.record import Run
from harness.runs.runner import run
from harness.studies.command import Fitted, fit
from harness.studies.discovery import Discovery, Formula, discover
from harness.studies.forecast import forecast
from methods.base import Draws, Fit, Function, Learned, Method, Settings
from methods.monitor import report_progress
from problems.base import Problem, Sampling, Transfer
from problems.errors import InputError
from problems.expression import evaluate
from problems.model import Model
from problems.task import Observations, Task

__all__ = [
    "Catalogue",
    "Check",
    "ContractError",
    "Discovery",
    "Draws",
    "Fit",
    "Fitted",
    "Formula",
    "Function",
    "InputError",
    "Learned",
    "Method",
    "Model",
    "Observations",
    "Problem",
    "Reproduction",
    "Results",
    "Run",
    "Sampling",
    "Settings",
    "Task",
    "Transfer",
    "catalogue",
    "check",
    "check_method",
    "check_problem",
    "data",
    "discover",
    "evaluate",
    "fit",
    "forecast",
    "load",
    "load_plugin",
    "predict",
    "propose_thresholds",
    "report",
    "report_progress",
    "reproduce",
    "run",
]
