"""The four problems of the paper."""

from problems.paper.cavity import Cavity
from problems.paper.channel import Channel
from problems.paper.ode import Ode
from problems.paper.reaction_diffusion import ReactionDiffusion

PAPER = (Ode(), ReactionDiffusion(), Channel(), Cavity())
