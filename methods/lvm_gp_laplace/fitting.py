"""Train LVM-GP, then apply the linearised Laplace approximation (Immer et al., 2021).

The network f is replaced by f(x; w*) + J(x)(w − w*) about its trained weights w*. That is a
linear-Gaussian model in w, whose prior and noise levels the evidence chooses.
"""

from dataclasses import replace
from itertools import chain

import numpy as np

from methods.base import Fit
from methods.core.engines.jax_engine import compile_clock, fixed_arithmetic
from methods.core.linear_gaussian.evidence import Evidence, Hyperparameters, convergence_tolerance
from methods.core.linear_gaussian.mixture import importance_samples, mixture_draws
from methods.core.linear_gaussian.noise import learned_noise, least_tolerance, noise_prior_of
from methods.core.linear_gaussian.nugget import NUGGETS, draw_nuggets
from methods.core.networks.splines import CENTRES, POINTS_PER_SPLINE
from methods.core.residuals.blocks import ResidualBlock, data_blocks, equation_blocks
from methods.core.residuals.scales import Scales
from methods.lvm_gp import training
from methods.lvm_gp.weights import prior_stds
from methods.lvm_gp_laplace.linear_model import LinearisedBlock
from methods.lvm_gp_laplace.linearisation import LinearisedNetwork
from methods.lvm_gp_laplace.settings import LaplaceSettings
from methods.lvm_gp_laplace.subspace import PowerLawPrior, Subspace, subspace
from methods.monitor import report_progress
from methods.packing import pack
from problems.model.task import Task, uniform_grid

_TRAINING_SHARE = 0.5
# Along each axis, by the number of axes.
_PROBES = {1: 64, 2: 25, 3: 9}
_LONGEST_GRID = 100
# On exact data the linear model gets about this much closer than training did.
_IMPROVEMENT = 0.3


def fit(task: Task, settings: LaplaceSettings, seed: int) -> Fit:
    return calibrate(task, training.fit(task, settings, seed, _TRAINING_SHARE), settings, seed)


@fixed_arithmetic()
def calibrate(task: Task, trained: Fit, settings: LaplaceSettings, seed: int) -> Fit:
    """The posterior of the linear model, whose prior and noise levels the evidence chooses."""
    random, scales = np.random.default_rng([seed, 4]), Scales(task)
    with compile_clock() as clock:
        network = LinearisedNetwork(task, trained)
        rows, space = _linearise(task, network, scales, settings, random)
        terms = [each.normal_equations(space) for each in rows]
    blocks = [each.block for each in rows]
    measured = set(task.observations) - set(task.model.sources)
    misfits = {
        each.block.name: _expected_misfit(each) for each in rows if each.block.name in measured
    }
    noise_prior = noise_prior_of(
        blocks, settings, least_tolerance(task, misfits, settings.equation_noise_ratio)
    )
    prior = PowerLawPrior(space.log_singular_values, settings)
    noise = np.clip(
        2 * np.log([each.misfit or settings.min_noise for each in rows]),
        noise_prior.low,
        noise_prior.high,
    )
    start = Evidence(terms, prior, noise_prior, Hyperparameters(prior.mean, noise))
    best = start.maximised(convergence_tolerance(len(space.trained)))

    components, weights = importance_samples(best, settings.hyperparameter_samples, random)
    errors = np.sqrt(np.linalg.inv(best.newton.curvature).diagonal())
    # What a correction's network cannot follow is not independent noise, as the evidence takes it
    # to be. Left at its estimate, it would bend the fields.
    is_corrected = np.array([_is_corrected(task, each) for each in blocks])
    shift = 2 * np.log(settings.corrected_noise_inflation) * is_corrected
    inflated = [
        each.inflated(settings.amplitude_z_score * errors * prior.is_amplitude, shift)
        for each in components
    ]
    drawn, noise = mixture_draws(inflated, weights, settings.pairs, random)
    nuggets = draw_nuggets(
        task, blocks, best.at.noise, lambda name: scales.of(name)[1], settings.pairs, random
    )
    amplitudes = dict(
        zip(
            space.log_singular_values,
            np.exp(best.at.prior[prior.is_amplitude]).tolist(),
            strict=True,
        )
    )
    report_progress(1.0)
    return Fit(
        dict(trained.arrays)
        | pack(noise=learned_noise(blocks, noise), **{NUGGETS: nuggets})
        | {"changes": space.changes(drawn, network.size)},
        {name: trained.diagnostics[name] for name in ("correction", "noisy_terms", "device")}
        | {
            "compile_seconds": trained.diagnostics["compile_seconds"] + clock.seconds,
            "amplitudes": amplitudes,
            "log_evidence": best.log_evidence,
            "summary": f"{len(space.trained)} directions of {network.size} weights",
        },
    )


def _is_corrected(task: Task, block: ResidualBlock) -> bool:
    used = task.model.bases(block.expression)
    return block.kind == "equation" and not used.isdisjoint(task.model.corrections)


def _expected_misfit(observations: LinearisedBlock) -> float:
    """The stated noise, or else what training left; as a share of the observations' size."""
    block = observations.block
    if block.noise:
        return block.noise / block.size
    return observations.misfit * (_IMPROVEMENT if block.noise == 0 else 1)


def _linearise(
    task: Task,
    network: LinearisedNetwork,
    scales: Scales,
    settings: LaplaceSettings,
    random: np.random.Generator,
) -> tuple[list[LinearisedBlock], Subspace]:
    model, dimensions = task.model, len(task.model.coordinates)

    def with_size(block: ResidualBlock) -> ResidualBlock:
        if block.name in model.sources:
            residual = model.residual(model.equation_of(block.name))
            return replace(block, size=scales.of_equation(residual, per=block.name))
        if block.kind == "observation":
            return replace(block, size=scales.of(block.name)[1])
        measure = scales.of_condition if block.kind == "condition" else scales.of_equation
        return replace(block, size=measure(block.expression))

    counts = [min(_LONGEST_GRID, round(settings.grid ** (1 / dimensions)))] * dimensions
    if CENTRES in network.scales:
        counts = [POINTS_PER_SPLINE * len(network.scales[CENTRES])]
    blocks = [*data_blocks(task), *equation_blocks(task, counts)]
    quantities = list(model.quantities().values())
    rows = [
        LinearisedBlock(with_size(each), network, settings.min_noise, random) for each in blocks
    ]
    # A direction matters if it moves a residual, or a prediction where there is none.
    probes = uniform_grid(task.bounds, (_PROBES[dimensions],) * dimensions)
    jacobians = chain(
        (each.sample_jacobian for each in rows),
        (network.linearised(each, probes)[1] for each in quantities),
    )
    usual = prior_stds(network.architecture, settings, network.scales)
    return rows, subspace(network, usual, jacobians, settings.directions)
