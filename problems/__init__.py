"""What is asked: the modelling language, and a folder of problems for each suite."""

from problems.base import Problem
from problems.generated.families import GENERATED
from problems.measured.records import MEASURED
from problems.odes.systems import ODES
from problems.paper import PAPER
from problems.pdes.equations import EVOLUTIONS
from problems.pdes.steady import STEADY

PROBLEMS: dict[str, Problem] = {problem.name: problem for problem in PAPER}
"""The paper's problems, by name."""

SUITES: dict[str, dict[str, Problem]] = {"paper": PROBLEMS} | {
    each[0].suite: {problem.name: problem for problem in each}
    for each in (ODES, (*EVOLUTIONS, *STEADY), MEASURED, GENERATED)
}
