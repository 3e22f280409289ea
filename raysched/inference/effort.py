"""How long chains run, and when they count as converged.

`ode` and `fgpgm` do as the options say, whatever that costs. `auto` fits its work to the model's size.
Work is counted in seconds of a typical core, from a formula and never from a clock, so that one seed
gives one result on any machine.
"""

import math
from dataclasses import dataclass

import numpy as np

from raysched.arrays import Bools, Floats
from raysched.inference import nuts
from raysched.inference.joint import JointModel
from raysched.inference.options import InferenceOptions

_STEPS = 30  # of a usual trajectory
_WARM_UP, _FIRST_PASS, _MOST_SAMPLING = 3.0, 4.0, 70.0  # seconds, over all chains
_SHORTEST_WARM_UP, _LONGEST_WARM_UP, _SHORTEST_PASS = 50, 400, 40  # trajectories of each chain
_LONGEST_TRAJECTORY = 0.25  # seconds, unless that is under 64 steps
# With these, a mean is within about 0.1 sd of the posterior's, and an sd within about 7%.
_ENOUGH_RHAT, _ENOUGH_ESS = 1.05, 100.0


@dataclass(frozen=True)
class Effort:
    """Lengths are the trajectories of each chain."""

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
        length = max(math.ceil(draws / chains), 8) + math.ceil(options.held_out_draws / chains)
        # Few draws are held to what as many independent ones achieve.
        max_rhat = max(options.max_rhat, 1 + 4 * max(chains, 4) / max(draws, 8 * chains))
        min_ess, warmup = min(options.min_ess, draws / 5), options.warmup
        if not options.is_bounded:
            return cls(
                warmup, length, options.extensions, nuts.MAX_DEPTH, math.inf, max_rhat, min_ess
            )
        gradient = seconds_of_a_gradient(joint, steps)
        in_a_second = 1 / (gradient * _STEPS * chains)
        own = options.changed()
        if "warmup" not in own:
            warmup = int(np.clip(_WARM_UP * in_a_second, _SHORTEST_WARM_UP, _LONGEST_WARM_UP))
        is_strict = "max_rhat" in own or "min_ess" in own
        return cls(
            warmup=warmup,
            length=max(min(int(_FIRST_PASS * in_a_second), length), _SHORTEST_PASS),
            extensions=options.extensions + ("extensions" not in own),
            depth=int(np.clip(math.log2(_LONGEST_TRAJECTORY / gradient), 6, 8)),
            most_leapfrogs=math.inf
            if "extensions" in own or is_strict
            else _MOST_SAMPLING / gradient,
            max_rhat=max_rhat if "max_rhat" in own else max(max_rhat, _ENOUGH_RHAT),
            min_ess=min_ess if "min_ess" in own else min(min_ess, _ENOUGH_ESS),
        )

    def falls_short(self, rhat: Floats, ess: Floats) -> Bools:
        return ~((rhat <= self.max_rhat) & (ess >= self.min_ess))


def seconds_of_a_gradient(joint: JointModel, steps: int) -> float:
    """To within a factor of two, on the cases of the proving ground."""
    strata, observations = joint.dynamics.strata, joint.observations
    links = sum(factor.nnz for factor in strata.factors())
    a_step = 1.5 + 0.04 * len(strata) + 0.0008 * links
    counts = sum(len(series.value) for series in observations.series)
    return 1e-6 * (
        steps * observations.last_day * a_step + 0.08 * counts + 0.15 * joint.layout.size + 5
    )
