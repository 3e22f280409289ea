"""Nonlinear least squares: one point within the priors' bounds, and no uncertainty."""

from dataclasses import replace

import numpy as np

from raysched.arrays import generator
from raysched.inference import checks
from raysched.inference.fit import Fit, describe_parameters
from raysched.inference.posterior.joint import JointModel
from raysched.inference.posterior.observations import Observations
from raysched.inference.posterior.ode_fit import fit_ode, prior_guesses, refuse_negative_fit
from raysched.model.variables import Variable


def fit_least_squares(joint: JointModel, starts: int, seed: int) -> Fit:
    rng = generator(seed, "inference")
    joint = _as_least_squares(joint)
    layout, observations = joint.layout, joint.observations
    guesses = prior_guesses(layout, rng)
    # What the data may say nothing about starts, and so stays, at its prior's median.
    idle = layout.columns_of(layout.select([each.name for each in layout if not each.needs_data]))
    guesses[:, idle] = guesses[0, idle]
    posterior, modes = fit_ode(joint, guesses, starts, least_squares=True)
    best = posterior.transform.values(modes[0].position)
    refuse_negative_fit(joint, best, posterior.steps)

    means = joint.predict(best[None], posterior.steps)
    errors = {
        series.name: float(np.sqrt(np.mean((series.value - mean) ** 2)))
        for series, mean in zip(observations.series, observations.by_series(means), strict=True)
    }
    sds = {name: error + 1e-12 for name, error in errors.items()}
    scattered = replace(joint, observations=observations.with_dispersions(sds))
    values, means = (np.repeat(x, checks.REPLICATES, axis=0) for x in (best[None], means))
    check = checks.predictive_check(scattered, values, means, True, rng)
    summary = {"method": "nlls", "draws": 1, "rhat_max": None, "ess_min": None, "rmse": errors}
    summary["inside_bands"] = check.inside
    summary["parameters"] = describe_parameters(layout, best[None], best)
    return Fit(
        layout=layout.without_priors(),
        draws=best[None],
        chain=np.zeros(1, int),
        held_out=np.zeros((0, layout.size)),
        mode=best,
        day=observations.last_day,
        summary=summary,
        bands=check.bands,
        warnings=check.warnings + checks.data_warnings(joint) + checks.bound_warnings(layout, best),
    )


def _as_least_squares(joint: JointModel) -> JointModel:
    """The joint model whose mode is the least-squares fit.

    Least squares is the mode of a normal likelihood with one sd, under flat priors. So the unknowns that
    only other priors name have no part in it.
    """
    dynamics, independent = joint.dynamics, joint.layout.with_parents_fixed()
    sd = 1e-3 * max(float(np.ptp(each.value)) for each in joint.observations.series) or 1.0
    series = []
    for each in joint.observations.series:
        share = independent[each.share.name] if isinstance(each.share, Variable) else each.share
        exact = replace(each, value=each.middle, slack=None)
        series.append(replace(exact, share=share, noise="normal", dispersion=sd))
    dynamics = replace(dynamics, unknowns=independent.select(dynamics.variable_names))
    return JointModel(dynamics, Observations(tuple(series)), joint.doses_given)
