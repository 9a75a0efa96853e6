"""Which representation of the fields suits a task."""

from methods.gp.local.records import subjects_of
from methods.gp.settings import GpSettings, local_needs
from problems.errors import InputError
from problems.model.roughness import model_free_noise, resolved_ticks
from problems.model.task import MANY_EXPERIMENTS, Task

# Data are dense with this many measurements of every field, and noisy if the noise has this share
# of their spread. Where the other bases are affordable and their detail shows, they are more exact.
_DENSE, _NOISY = 10_000, 0.2
# With fewer places along a coordinate, only the equations can tell what lies between them.
_FEWEST_TICKS = 8


def representation_for(task: Task, settings: GpSettings) -> str:
    obstacles = {"local": why_not_local(task), "weak": why_not_weak(task, settings)}
    if needs := local_needs(task):
        obstacles |= dict.fromkeys(("global", "weak"), f"only a local fit takes {needs}")
    if (asked := settings.representation) != "auto":
        if obstacle := obstacles.get(asked):
            raise InputError(f"Leave gp.representation={asked} out: {obstacle}.")
        return asked
    if not obstacles["weak"] and _suits_weak(task):
        return "weak"
    return "global" if obstacles["local"] else "local"


def _suits_weak(task: Task) -> bool:
    model, measured = task.model, task.observations.values()
    is_dense = all(len(each.values) >= _DENSE for each in measured)
    if len(model.coordinates) == 3:
        in_space = [name != model.time for name in model.coordinates]
        ticks = min(resolved_ticks(each.points)[in_space].min() for each in measured)
        return ticks >= _FEWEST_TICKS and (bool(model.time) or is_dense)
    noises = (model_free_noise([(e.points, e.values)]) / e.values.std() for e in measured)
    return bool(model.time) and is_dense and all(each > _NOISY for each in noises)


def why_not_weak(task: Task, settings: GpSettings) -> str | None:
    model = task.model
    if len(model.coordinates) < 2 or len(task.experiments) > MANY_EXPERIMENTS:
        return f"it needs two coordinates or three, and {MANY_EXPERIMENTS} experiments at most"
    if set(task.observations) != set(model.fields):
        return "it needs measurements of every field, and of nothing else"
    if model.region == "data":
        return "it needs the equations to hold in the whole domain"
    return None if settings.form == "given" else "it needs the model in its given form"


def why_not_local(task: Task) -> str | None:
    model = task.experiments[0].model
    if len(model.coordinates) > 2 or not model.time or model.time in model.periodic:
        return "it needs equations in time, and in at most one more coordinate"
    if model.region == "data":
        return "it needs the equations to hold in the whole domain"
    if model.sources:
        return "it needs the sources to be given as inputs"
    if not subjects_of(model):
        return "it needs one equation for the highest derivative of each field"
    return None if task.observations else "it needs observations"
