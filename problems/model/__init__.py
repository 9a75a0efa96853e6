"""The modelling language: expressions, the `Model` that they make up, and the `Task` of a fit."""

from problems.model.model import Model

__all__ = ["Model"]
