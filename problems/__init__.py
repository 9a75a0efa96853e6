"""What is asked: equations, data and reference solutions."""

from problems.base import Problem
from problems.cavity import Cavity
from problems.channel import Channel
from problems.ode import Ode
from problems.reaction_diffusion import ReactionDiffusion

PROBLEMS: dict[str, Problem] = {
    problem.name: problem for problem in (Ode(), ReactionDiffusion(), Channel(), Cavity())
}
