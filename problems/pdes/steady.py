"""Steady problems on a rectangle, each with an unknown law inside its flux."""

from collections.abc import Sequence
from functools import cache
from typing import ClassVar

from problems.arrays import Floats
from problems.base import HeldOut
from problems.errors import unknown_name
from problems.missing_term import MissingTermProblem
from problems.model.inputs import Input
from problems.model.task import Task
from problems.pdes.chebyshev import ChebyshevSolution
from problems.pdes.problem import along_solution

_DRIVE = "G"
_solution = cache(ChebyshevSolution)


class SteadyProblem(MissingTermProblem):
    """One equation for the field u, which the constant G drives."""

    drives: ClassVar[tuple[float, float]]
    """The value of G in the observed experiment, and in the one to forecast."""
    nodes: ClassVar[int]

    suite = "pdes"
    draws = 200
    _constants = (_DRIVE,)

    @classmethod
    def _fields(cls) -> list[str]:
        return ["u"]

    def solution(self, experiment: int = 0) -> ChebyshevSolution:
        constants = ((_DRIVE, self.drives[experiment]),)
        return _solution(self.models["known"], constants, tuple(self.domain.values()), self.nodes)

    def reference(self, points: Floats) -> dict[str, Floats]:
        return along_solution(self.models["known"], self.solution().at, points)

    def task(self, regime: str, physics: str, seed: int) -> Task:
        if physics not in self.models:
            raise unknown_name(f"{self.name} physics", physics, self.models)
        observations, inputs = self.observe(regime, seed), {_DRIVE: Input.constant(self.drives[0])}
        return Task(self.models[physics], dict(self.domain), observations, inputs=inputs)

    def held_out(self, regime: str) -> Sequence[HeldOut]:
        points, inputs = self.grid(), {_DRIVE: Input.constant(self.drives[1])}
        return [HeldOut(points, {"u": self.solution(1).at(points)[0]}, inputs=inputs)]


class HeatConduction(SteadyProblem):
    """A plate is heated along one edge, held at zero along the opposite one, and insulated along
    the others. Its conductivity is s."""

    name = "heat-conduction"
    summary = "Steady conduction in a heated plate, with an unknown conductivity"
    equations = ["diff(s*u_x, x) + diff(s*u_y, y) = 0"]
    missing, arguments, _positive_near = "0.5 + 0.4*u^2", ["u"], 1.0
    domain = {"x": (0.0, 1.0), "y": (0.0, 1.0)}
    conditions = [
        {"at": {"x": 0}, "equation": "u_x = 0"},
        {"at": {"x": 1}, "equation": "u_x = 0"},
        {"at": {"y": 0}, "equation": "u = 0"},
        {"at": {"y": 1}, "equation": "s*u_y = G*(1 + 0.8*cos(pi*x))"},
    ]
    drives, nodes = (1.5, 1.9), 32
    samples, sparse_samples, grid_shape = (25, 25), (13, 13), (31, 31)


class Duct(SteadyProblem):
    """A Carreau fluid of viscosity s flows along a square duct, under the pressure gradient G."""

    name = "duct"
    summary = "Flow along a square duct, with an unknown viscosity of the shear rate"
    equations = ["diff(s*u_x, x) + diff(s*u_y, y) = -G"]
    missing, arguments, _positive_near = "(1 + 3*(u_x^2 + u_y^2))^(-0.2)", ["u_x^2 + u_y^2"], 0.5
    domain = {"x": (-1.0, 1.0), "y": (-1.0, 1.0)}
    conditions = [{"at": {axis: end}, "equation": "u = 0"} for axis in "xy" for end in (-1, 1)]
    drives, nodes = (2.5, 3.2), 48
    samples, sparse_samples, grid_shape = (25, 25), (13, 13), (31, 31)


STEADY = (HeatConduction(), Duct())
