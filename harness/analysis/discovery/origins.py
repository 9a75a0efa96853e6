"""A stored run, made ready for its formulas to be fitted to its measurements."""

from harness.analysis.discovery.search import MOST_TERMS
from harness.analysis.trust import repeated
from harness.storage.opened import OpenRun
from methods.gp import Gp
from methods.gp.local.choice import prefers_local
from methods.gp.parametric.origin import Origin
from problems.model.joint import joint_task
from problems.model.logarithms import Logarithms, in_logarithms

# A coefficient and two constants for each term.
_CONSTANTS = 3 * MOST_TERMS
# The measurements of a fit that is in doubt count for half.
_IN_DOUBT = 2.0


def origin_of(opened: OpenRun) -> Origin | None:
    """None unless `gp` would fit the model in its local representation.

    A run of another kind is first fitted that way, to give the refits their mesh and their start.
    """
    study, fit = opened.run.study, opened.fit
    logarithms = study.logarithms if study else Logarithms()
    tasks = [each.task for each in opened.experiments]
    whole = joint_task([in_logarithms(each, logarithms) for each in tasks])
    if fit.diagnostics.get("representation") != "local":
        if not prefers_local(whole) or fit.diagnostics.get("form", "given") != "given":
            return None
        fit = Gp().fit(whole, Gp().settings(), opened.run.seed)
    # A formula stands for the user's own correction, and not for its rate in the logarithms.
    plain = logarithms.model_copy(update={"rates": {}, "wide": ()})
    experiments = [in_logarithms(each, plain) for each in tasks]
    tempering = _IN_DOUBT if repeated(opened.run) else 1.0
    return Origin(whole, fit, experiments, _CONSTANTS * len(opened.model.corrections), tempering)
