"""How long chains run, and when they count as converged.

`ode` and `fgpgm` do as the options say, whatever that costs. `auto` fits its work to the model's size.
Work is counted in seconds of a typical core, from a formula and never from a clock, so that one seed
gives one result on any machine.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Bools, Floats
from raysched.inference.mcmc import nuts
from raysched.inference.options import InferenceOptions
from raysched.inference.posterior.joint import JointModel

_STEPS = 30  # of a usual trajectory
_WARM_UP, _FIRST_PASS, _MOST_SAMPLING = 3.0, 4.0, 70.0  # seconds, over all chains
_SHORTEST_WARM_UP, _LONGEST_WARM_UP, _SHORTEST_PASS = 50, 400, 40  # trajectories of each chain
_LONGEST_TRAJECTORY = 0.25  # seconds, unless that is under 64 steps
# With these, a mean is within about 0.1 sd of the posterior's, and an sd within about 7%.
_ENOUGH_RHAT, _ENOUGH_ESS = 1.05, 100.0
_LIMITS = ("extensions", "max_rhat", "min_ess")  # a user who sets one lifts the limit of work


@dataclass(frozen=True)
class Effort:
    """The lengths and the limits of a fit's chains.

    Lengths are the trajectories of each chain.
    """

    kept: int  # draws of each chain
    held_out: int
    warmup: int
    length: int  # of the first pass, which gives all the draws; each extension doubles it
    extensions: int
    depth: int  # the most doublings of a trajectory
    most_leapfrogs: float  # of all chains after the warm-up
    max_rhat: float
    min_ess: float

    @classmethod
    def of(cls, options: InferenceOptions, joint: JointModel, steps: int) -> "Effort":
        draws, chains = options.draws, options.chains
        kept = max(math.ceil(draws / chains), 8)
        held_out = math.ceil(options.held_out_draws / chains)
        as_set = cls(
            kept=kept,
            held_out=held_out,
            warmup=options.warmup,
            length=kept + held_out,
            extensions=options.extensions,
            depth=nuts.MAX_DEPTH,
            most_leapfrogs=math.inf,
            # Few draws are held to what as many independent ones achieve.
            max_rhat=max(options.max_rhat, 1 + 4 * max(chains, 4) / max(draws, 8 * chains)),
            min_ess=min(options.min_ess, draws / 5),
        )
        if not options.is_bounded:
            return as_set
        gradient, given = seconds_of_a_gradient(joint, steps), set(options.changed())
        in_a_second = 1 / (gradient * _STEPS * chains)
        bounded = replace(
            as_set,
            warmup=int(np.clip(_WARM_UP * in_a_second, _SHORTEST_WARM_UP, _LONGEST_WARM_UP)),
            length=max(min(int(_FIRST_PASS * in_a_second), as_set.length), _SHORTEST_PASS),
            extensions=as_set.extensions + 1,
            depth=int(np.clip(math.log2(_LONGEST_TRAJECTORY / gradient), 6, 8)),
            most_leapfrogs=math.inf if given & set(_LIMITS) else _MOST_SAMPLING / gradient,
            max_rhat=max(as_set.max_rhat, _ENOUGH_RHAT),
            min_ess=min(as_set.min_ess, _ENOUGH_ESS),
        )
        return replace(bounded, **{x: getattr(as_set, x) for x in given & {"warmup", *_LIMITS}})

    def falls_short(self, rhat: Floats, ess: Floats) -> Bools:
        return ~((rhat <= self.max_rhat) & (ess >= self.min_ess))


def seconds_of_a_gradient(joint: JointModel, steps: int) -> float:
    """The cost of one gradient of the log density, to within a factor of two, on the cases of the proving
    ground."""
    strata, observations = joint.dynamics.strata, joint.observations
    links = sum(factor.nnz for factor in strata.factors())
    a_step = 1.5 + 0.04 * len(strata) + 0.0008 * links
    counts = sum(len(series.value) for series in observations.series)
    return 1e-6 * (
        steps * observations.last_day * a_step + 0.08 * counts + 0.15 * joint.layout.size + 5
    )
