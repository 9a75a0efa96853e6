"""Train LVM-GP, then infer in its linearisation."""

from dataclasses import replace

import numpy as np

from methods.base import Fit
from methods.core.evidence import Evidence, Hyperparameters, enough_gain, mixture_draws
from methods.core.jax_engine import compile_clock
from methods.core.packing import pack
from methods.core.remainder import remainder_waves
from methods.core.scales import Scales
from methods.core.statements import (
    Statement,
    data_statements,
    equation_statements,
    learned_noise,
    least_tolerance,
    noise_levels,
)
from methods.lvm_gp import training
from methods.lvm_gp.weights import spreads
from methods.lvm_gp_laplace.linear_model import Linearised, Slopes
from methods.lvm_gp_laplace.settings import LaplaceSettings
from methods.lvm_gp_laplace.subspace import Subspace, TiltedPrior, subspace
from methods.lvm_gp_laplace.tangent import Tangent
from methods.monitor import report_progress
from problems.task import Task, uniform_grid

_TRAINING_SHARE = 0.8
# Along each axis, by the number of axes.
_PROBES = {1: 64, 2: 25, 3: 9}
_LONGEST_GRID = 100
# On exact data the linear model gets about this much closer than training did.
_IMPROVEMENT = 0.3


def fit(task: Task, settings: LaplaceSettings, seed: int) -> Fit:
    return calibrate(task, training.fit(task, settings, seed, _TRAINING_SHARE), settings, seed)


def calibrate(task: Task, trained: Fit, settings: LaplaceSettings, seed: int) -> Fit:
    """The posterior of the linear model, whose prior and noise levels the evidence chooses."""
    random, scales = np.random.default_rng([seed, 4]), Scales(task)
    with compile_clock() as clock:
        rows, space = _linearise(task, trained, scales, settings, random)
        terms = [each.squares(space) for each in rows]
    statements = [each.statement for each in rows]
    of_fields = [each for each in rows if each.statement.name in task.model.fields]
    misfits = {each.statement.name: _expected_misfit(each) for each in of_fields}
    levels = noise_levels(statements, settings, least_tolerance(task, misfits, settings.leeway))
    prior = TiltedPrior(space.strengths, settings)
    noise = np.clip(
        2 * np.log([each.misfit or settings.floor for each in rows]), levels.low, levels.high
    )
    start = Evidence(terms, prior, levels, Hyperparameters(prior.centre, noise))
    best = start.maximised(enough_gain(len(space.trained)))

    components, weights = best.neighbours(settings.averaged, random)
    errors = np.sqrt(np.linalg.inv(best.ascent.curvature).diagonal())
    cautious = [each.widened(settings.caution * errors * prior.is_amplitude) for each in components]
    drawn, noise = mixture_draws(cautious, weights, settings.pairs, random)
    changes = (drawn - space.trained).reshape(-1, len(space.trained)) @ space.directions.T
    waves = remainder_waves(
        task, statements, best.at.noise, lambda name: scales.of(name)[1], settings.pairs, random
    )
    amplitudes = dict(
        zip(space.strengths, np.exp(best.at.shape[prior.is_amplitude]).tolist(), strict=True)
    )
    report_progress(1.0)
    return Fit(
        dict(trained.arrays)
        | pack(noise=learned_noise(statements, noise), remainder=waves)
        | {"changes": changes.astype(np.float32).reshape(settings.pairs, 2, -1)},
        dict(trained.diagnostics)
        | {
            "compile_seconds": trained.diagnostics["compile_seconds"] + clock.seconds,
            "amplitudes": amplitudes,
            "log_evidence": best.log_evidence,
            "summary": f"{len(space.trained)} directions of {len(space.directions)} weights",
        },
    )


def _expected_misfit(observations: Linearised) -> float:
    """The stated noise, or else what training left; as a share of the observations' size."""
    statement = observations.statement
    if statement.noise:
        return statement.noise / statement.size
    return observations.misfit * (_IMPROVEMENT if statement.noise == 0 else 1)


def _linearise(
    task: Task, trained: Fit, scales: Scales, settings: LaplaceSettings, random: np.random.Generator
) -> tuple[list[Linearised], Subspace]:
    model, tangent, dimensions = task.model, Tangent(task, trained), len(task.model.coordinates)

    def with_size(statement: Statement) -> Statement:
        if statement.name in model.sources:
            residual = model.residual(model.equation_of(statement.name))
            return replace(statement, size=scales.of_equation(residual, per=statement.name))
        if statement.kind == "observation":
            return replace(statement, size=scales.of(statement.name)[1])
        measure = scales.of_condition if statement.kind == "condition" else scales.of_equation
        return replace(statement, size=measure(statement.expression))

    counts = [min(_LONGEST_GRID, round(settings.grid ** (1 / dimensions)))] * dimensions
    statements = [*data_statements(task), *equation_statements(task, counts)]
    quantities = list(model.quantities().values())
    slopes = Slopes(tangent, [*quantities, *(each.expression for each in statements)])
    rows = [Linearised(with_size(each), slopes, settings.floor, random) for each in statements]
    # A direction matters if it moves a statement, or a prediction where there is none.
    probes = uniform_grid(task.bounds, (_PROBES[dimensions],) * dimensions)
    blocks = [each.some_slopes for each in rows]
    blocks += [slopes.of(each, probes)[1] for each in quantities]
    stacked = np.concatenate(blocks)
    for block in np.split(stacked, np.cumsum([len(each) for each in blocks[:-1]])):
        block /= np.linalg.norm(block) or 1
    usual = spreads(tangent.architecture, settings)
    return rows, subspace(tangent, usual, stacked, settings.directions)
