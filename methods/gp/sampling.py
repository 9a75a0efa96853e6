"""The draws of a stored fit, by the representation that made it."""

from collections.abc import Collection, Iterator

from methods.base import Draws, Fit, Learned
from methods.gp.local import sampling as local
from methods.gp.series import sampling as series
from methods.gp.space import Space
from methods.gp.weak import sampling as weak
from problems.arrays import Floats
from problems.model import Model
from problems.model.joint import joint_name
from problems.model.task import Task


def _is_local(fit: Fit) -> bool:
    return fit.diagnostics.get("representation") == "local"


def sample(
    task: Task, fit: Fit, names: Collection[str] | None, points: Floats, draws: int, seed: int
) -> Draws:
    """Of at least the quantities that are named, or of all."""
    if _is_local(fit):
        return local.sample(task, fit, names, points, draws, seed)
    if fit.diagnostics.get("representation") == "weak":
        return weak.sample(task, fit, names, points, draws, seed)
    return series.sample(task, fit, points, draws, seed)


def learned(task: Task, fit: Fit, draws: int, seed: int) -> list[Learned]:
    return (local.learned if _is_local(fit) else series.learned)(task, fit, draws, seed)


def shared_draws(task: Task, fit: Fit, draws: int, seed: int) -> Iterator[tuple[Space, Floats]]:
    """Each component's space, and the draws of its coefficients."""
    if _is_local(fit):
        parts = local.parts_of(local.experiments_of(task, fit)[0], fit, draws, seed)
        return ((each.space, each.shared) for each in parts)
    return ((each.space, each.coefficients) for each in series.chosen_draws(task, fit, draws, seed))


def fitted_name(model: Model, experiments: int, fit: Fit, correction: str) -> str:
    """What a fit's structures call a correction of one experiment's model."""
    return correction if _is_local(fit) else joint_name(model, correction, 0, experiments)
