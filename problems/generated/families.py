"""The families of the suite. Each departs from the plain recipe in one way."""

from problems.generated import errors, systems, terms
from problems.generated.case import Recipe
from problems.generated.problem import GeneratedProblem
from problems.generated.systems import ORDINARY


class LibraryTerm(GeneratedProblem):
    name = "library-term"
    summary = "A missing term that has a short formula"
    recipe = Recipe()


class SmoothTerm(GeneratedProblem):
    name = "smooth-term"
    summary = "A random smooth term that has no formula"
    recipe = Recipe(term=terms.smooth)


class BriefTerm(GeneratedProblem):
    name = "brief-term"
    summary = "A term that is large for only a few samples"
    recipe = Recipe(term=terms.brief)


class WrongTerm(GeneratedProblem):
    name = "wrong-term"
    summary = "A straight line in the model, where the true law is curved"
    recipe = Recipe(term=terms.mistaken)


class UnknownParameters(GeneratedProblem):
    name = "unknown-parameters"
    summary = "Up to three unknown parameters, with guesses off by up to 30 times"
    recipe = Recipe(ORDINARY[1:], unknowns=3, guess_error=30)


class HiddenField(GeneratedProblem):
    name = "hidden-field"
    summary = "A field that is never measured"
    recipe = Recipe(
        (systems.excitable, systems.epidemic, systems.three_species), hides_a_field=True
    )


class SparseTimes(GeneratedProblem):
    name = "sparse-times"
    summary = "Between 20 and 50 samples, at random times"
    recipe = Recipe(samples=(20, 50), is_irregular=True)


class HeavyNoise(GeneratedProblem):
    name = "heavy-noise"
    summary = "Noise of 10 to 30% of the signal"
    recipe = Recipe(noise=(0.1, 0.3))


class Outliers(GeneratedProblem):
    name = "outliers"
    summary = "A few readings with errors 10 to 40 times the noise"
    recipe = Recipe(error_model=errors.outlying)


class CorrelatedNoise(GeneratedProblem):
    name = "correlated-noise"
    summary = "A sensor whose errors last for several samples"
    recipe = Recipe(error_model=errors.correlated)


class ProcessNoise(GeneratedProblem):
    name = "process-noise"
    summary = "Random forces that act on the system itself"
    recipe = Recipe(process_noise=(0.03, 0.2))


class AccumulatingErrors(GeneratedProblem):
    name = "accumulating-errors"
    summary = "Errors that add up, as in a running total"
    recipe = Recipe(error_model=errors.accumulating)


class Stiff(GeneratedProblem):
    name = "stiff"
    summary = "Rates that differ by orders of magnitude"
    recipe = Recipe((systems.fast_equilibrium, systems.relaxation), samples=(150, 400))


class LongRecord(GeneratedProblem):
    name = "long-record"
    summary = "Dozens of cycles, or chaos"
    recipe = Recipe((systems.limit_cycle, systems.lorenz, systems.roessler), samples=(800, 2000))


class SeveralExperiments(GeneratedProblem):
    name = "several-experiments"
    summary = "Two to eight experiments, each with its own input"
    recipe = Recipe(
        (systems.driven_tanks, systems.driven_oscillator),
        samples=(25, 80),
        unknowns=2,
        experiments=(2, 8),
    )


class Events(GeneratedProblem):
    name = "events"
    summary = "Two to six doses or kicks, at random times"
    recipe = Recipe(doses=(2, 6))


class Counts(GeneratedProblem):
    name = "counts"
    summary = "Counts of up to 30 to 3,000, half of them overdispersed"
    recipe = Recipe(
        (systems.growth, systems.decay_chain, systems.predator_and_prey, systems.epidemic),
        counts=(30, 3000),
    )


class Censoring(GeneratedProblem):
    name = "censoring"
    summary = "A limit of detection that hides 10 to 50% of the readings"
    recipe = Recipe(censored=(0.1, 0.5))


class Delay(GeneratedProblem):
    name = "delay"
    summary = "An input that acts after an unknown delay"
    recipe = Recipe((systems.driven_tanks, systems.driven_oscillator), lag=(0.01, 0.1))


class Pde(GeneratedProblem):
    name = "pde"
    summary = "An equation in time and one space coordinate"
    recipe = Recipe((systems.reaction_diffusion, systems.advection), samples=(10, 25))


class PdeInAPlane(GeneratedProblem):
    name = "pde-2d"
    summary = "An equation in time and two space coordinates"
    recipe = Recipe((systems.reaction_diffusion_in_a_plane,), samples=(8, 20), unknowns=2)


GENERATED = tuple(each() for each in GeneratedProblem.__subclasses__())
