"""Stage 1: a posterior, inferred or given."""

import numpy as np

from raysched.context import Context
from raysched.errors import RunError
from raysched.inference import posterior as inference
from raysched.inference.posterior import Posterior, describe
from raysched.scenarios.sets import ScenarioSet
from raysched.study.case import Case

_LEAST_TO_HOLD_OUT = 200


def infer(case: Case, context: Context) -> Posterior:
    if case.study.inference.path:
        return from_draws(case.given_draws, case.study.inference.held_out)
    if case.study.inference.method != "nlls":
        context.backend.prepare()
    return inference.infer(case.evidence, case.study.inference, context)


def from_draws(given: ScenarioSet, held_out: int | None) -> Posterior:
    """Draws from elsewhere. Their last tenth is held out, and their mean stands in for the mode."""
    count, names = len(given.points), list(given.names)
    if held_out is None:
        held_out = min(count // 10, 4000) if count >= _LEAST_TO_HOLD_OUT else 0
    draws, spare = np.split(given.points, [max(count - held_out, 1)])
    mean = draws.mean(axis=0)
    summary = {"method": "given", "draws": len(draws), "rhat_max": None, "ess_min": None}
    summary["parameters"] = describe(names, draws, mean)
    return Posterior(names, draws, np.zeros(len(draws), int), spare, mean, summary)


def require_convergence(case: Case, posterior: Posterior) -> None:
    if posterior.failure and not case.study.inference.allow_unconverged:
        raise RunError(
            f"{posterior.failure} No plan was made. Try more inference.draws or inference.warmup, "
            "a higher inference.acceptance, or tighter priors on those parameters; or set "
            "inference.allow_unconverged=true to plan all the same."
        )
