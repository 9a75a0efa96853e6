"""Compare methods that learn the missing term of a differential equation.

The names exported here are the public API. Each command has a function of the same name, but for
`harness list`, whose function is `catalogue`.
"""

from harness.datasets import data
from harness.prediction import predict
from harness.registry import Catalogue, catalogue
from harness.results import Results
from harness.runs.record import Run
from harness.runs.runner import run
from methods.base import Draws, Fit, Method, Settings
from methods.monitor import report_progress
from problems.base import Problem, Sampling
from problems.errors import InputError
from problems.model import Model
from problems.task import Observations, Task

__all__ = [
    "Catalogue",
    "Draws",
    "Fit",
    "InputError",
    "Method",
    "Model",
    "Observations",
    "Problem",
    "Results",
    "Run",
    "Sampling",
    "Settings",
    "Task",
    "catalogue",
    "data",
    "predict",
    "report_progress",
    "run",
]
