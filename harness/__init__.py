"""Compare methods that learn the missing term of a differential equation.

The names exported here are the public API. Each command has a function of the same name, but for
`harness list` (`catalogue`), `harness thresholds` (`propose_thresholds`) and
`harness fit --dry-run` (`preview`).
"""

from harness import interruption as _interruption  # noqa: F401

# isort: split
from harness.registry import shadowing as _shadowing  # noqa: F401

# isort: split
from harness.commands.check import Check, check
from harness.commands.compare import compare
from harness.commands.data import data
from harness.commands.discover import discover
from harness.commands.fit import Fitted, fit
from harness.commands.forecast import forecast
from harness.commands.init import init
from harness.commands.leaderboard import leaderboard
from harness.commands.load import Results, load
from harness.commands.locate import locate
from harness.commands.predict import predict
from harness.commands.preview import Preview, preview
from harness.commands.report import report
from harness.commands.reproduce import Reproduction, reproduce
from harness.commands.run import run
from harness.commands.thresholds import propose_thresholds
from harness.presentation.formulas import Discovery, Formula
from harness.presentation.notices import show_notices as _show_notices
from harness.presentation.selection import Location, Ranking
from harness.registry.catalogue import Catalogue, catalogue
from harness.registry.contract import ContractError, check_method, check_problem
from harness.registry.plugins import load_plugin
from harness.storage.record import Run
from methods.base import Disturbance, Draws, Fit, Function, Learned, Method, Settings
from methods.monitor import report_progress
from problems.base import HeldOut, Problem, Sampling, Transfer
from problems.errors import InputError
from problems.model import Model
from problems.model.expression import evaluate
from problems.model.inputs import Input
from problems.model.task import Observations, Task
from problems.model.timing import Schedule
from problems.odes.problem import OdeProblem
from problems.pdes.problem import PdeProblem

__all__ = [
    "Catalogue",
    "Check",
    "ContractError",
    "Discovery",
    "Disturbance",
    "Draws",
    "Fit",
    "Fitted",
    "Formula",
    "Function",
    "HeldOut",
    "Input",
    "InputError",
    "Learned",
    "Location",
    "Method",
    "Model",
    "Observations",
    "OdeProblem",
    "PdeProblem",
    "Preview",
    "Problem",
    "Ranking",
    "Reproduction",
    "Results",
    "Run",
    "Sampling",
    "Schedule",
    "Settings",
    "Task",
    "Transfer",
    "catalogue",
    "check",
    "check_method",
    "check_problem",
    "compare",
    "data",
    "discover",
    "evaluate",
    "fit",
    "forecast",
    "init",
    "leaderboard",
    "load",
    "load_plugin",
    "locate",
    "predict",
    "preview",
    "propose_thresholds",
    "report",
    "report_progress",
    "reproduce",
    "run",
]

_show_notices()
