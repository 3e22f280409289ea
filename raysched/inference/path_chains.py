"""Markov chains for large models with drift. They sample the exact posterior, and use the Laplace
approximation only to move well. Each iteration has three kinds of move.

1. One scale or all jump, and the latent unknowns go along, so as to keep their place within
   their Gaussian approximation (Knorr-Held and Rue 2002). That crosses a funnel in one step. The jump
   is a Crank-Nicolson proposal for t distributions (Grumitt, Karamanis and Seljak 2024).
2. The latent and the structural unknowns move by split Hamiltonian Monte Carlo (Shahbaba et al.
   2014), which solves the motion under that Gaussian exactly, and takes steps only for the rest.
   The structural ones move along `Ridges`.
3. Each scale moves while all else stands still. That does best where the first kind does worst,
   as with the size of thousands of values (Yu and Meng 2011).
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, Ints, generator
from raysched.inference.chains import Chain, Seed
from raysched.inference.density import LogDensity
from raysched.inference.joint import JointModel
from raysched.inference.laplace import Laplace, marginal_of
from raysched.inference.laplace_draws import Candidates
from raysched.inference.latent import Gaussian, LatentModel, Linearisation
from raysched.inference.normal_scores import NormalScores
from raysched.inference.ode_density import OdeDensity
from raysched.inference.ode_fit import OdePosterior
from raysched.inference.ridges import Ridges
from raysched.reuse import reusing_last

_TAILS = 4  # the degrees of freedom of each scale's t distribution, in a jump
_T_SCALE = 0.85  # at which such a distribution has about the quartiles of a standard normal
_JOINT_TAILS = 8  # likewise, of all scales together
_JUMPS_ACCEPTED = 0.4
_REPEATS = 2  # of the third kind of move in an iteration
_MOST_STEPS = 128
# How far past the conditional mode the third kind of move aims. It must fall short at times, or a
# chain could not leave a long tail.
_OVERSHOOTS = -0.8, 0.9
_STEP_LIMITS = math.pi / 2 / _MOST_STEPS, 0.8
_DIVERGENCE_COST = 5  # in tuning, as so many rejections
_DIVERGENT = 1000.0  # energy error


@dataclass(frozen=True)
class PathSampler:
    """Plain data for a worker."""

    joint: JointModel
    steps: int
    latent: list[str]
    around: Linearisation
    density: OdeDensity
    ridges: Ridges
    scales: list[str]
    centre: Floats  # of the scales' normal scores
    root: Floats  # the lower Cholesky factor of their covariance
    conditional_sds: Floats  # of the scales' positions, given all else
    chances: Floats  # of each scale to be the one that jumps
    shortest: int = 50

    @classmethod
    def from_laplace(cls, laplace: Laplace, candidates: Candidates, draws: Floats) -> "PathSampler":
        """`draws` are a few positions from the approximation."""
        model, count = laplace.model, len(laplace.roles.structural)
        marginal = marginal_of(laplace)
        root = np.linalg.cholesky(laplace.covariance)
        # The candidates correct the moments that the curvature gives, as far as they are many.
        standard = np.linalg.solve(root, (candidates.points - marginal.point).T).T[:, count:]
        trust = candidates.effective / (candidates.effective + 2 * standard.shape[1] + 1)
        mean = trust * candidates.weights @ standard
        spread = (standard - mean).T * candidates.weights @ (standard - mean)
        spread = trust * spread + (1 - trust) * np.eye(len(mean))
        own_root = root[count:, count:]
        density = OdePosterior(model.joint, model.transform, laplace.steps).density()
        conditional = _conditional_sds(density.load(), draws, laplace.outer[count:])
        # The posterior's width in moves of the third kind.
        needed = np.linalg.norm(own_root, axis=1) * np.abs(marginal.slopes[count:]) / conditional
        return cls(
            joint=model.joint,
            steps=laplace.steps,
            latent=laplace.roles.latent,
            around=replace(laplace.at_mode.around, likelihoods={}),
            density=density,
            ridges=Ridges.of(laplace, marginal),
            scales=laplace.roles.scales,
            centre=marginal.point[count:] + own_root @ mean,
            root=_T_SCALE * own_root @ np.linalg.cholesky(spread),
            conditional_sds=conditional,
            chances=needed / needed.sum(),
        )

    def warm_up(
        self, chain: Chain, draws: int, acceptance: float, seed: Seed
    ) -> tuple[Chain, Floats]:
        """Tune the step and the jumps by stochastic approximation. With no matrix to learn, a quarter
        of the draws that NUTS needs is enough."""
        walk = Walk(self, chain, generator(*seed))
        steps, (jumps, tries) = [chain.step], np.zeros((2, len(self.scales)))
        positions = np.empty((max(draws // 4, 50), len(chain.position)))
        for position in positions:
            steps.append(walk.tuned_step(steps, acceptance))
            scale = walk.choose_scale()
            tries[scale] += 1
            error = walk.jump(scale, math.exp(jumps[scale])) - _JUMPS_ACCEPTED
            jumps[scale] = min(jumps[scale] + error / math.sqrt(tries[scale]), 0)
            position[:] = walk.position
        tuned = replace(
            chain, position=walk.position, step=settled_step(steps), jumps=tuple(np.exp(jumps))
        )
        return tuned, positions[len(positions) // 2 :]

    def sample(self, chain: Chain, draws: int, kept: int, seed: Seed) -> tuple[Chain, Floats]:
        walk, positions = Walk(self, chain, generator(*seed)), np.empty((draws, kept))
        for draw in range(draws):
            walk.jump_jointly()
            walk.glide(chain.step)
            scale = walk.choose_scale()  # alone, it can leave a tail that joint jumps stick in
            walk.jump(scale, chain.jumps[scale])
            walk.glide(chain.step)
            walk.settle()
            positions[draw] = walk.position[:kept]
        after = replace(
            chain, position=walk.position, leapfrogs=walk.leapfrogs, divergences=walk.divergences
        )
        return after, positions


def settled_step(steps: list[float]) -> float:
    return math.exp(np.log(steps[len(steps) // 2 :]).mean())


def _conditional_sds(density: LogDensity, draws: Floats, columns: Ints) -> Floats:
    """From the curvature along each column; 1 at the most."""
    curvatures = np.zeros((len(draws), len(columns)))
    for row, draw in zip(curvatures, draws, strict=True):
        for at, column in enumerate(columns):
            step = 1e-4 * (np.arange(len(draw)) == column)
            row[at] = (density(draw - step)[1] - density(draw + step)[1])[column] / 2e-4
    return 1 / np.sqrt(np.maximum(np.median(curvatures, axis=0), 1))


@reusing_last
def _loaded(sampler: PathSampler) -> tuple[LatentModel, Linearisation, LogDensity, NormalScores]:
    return (
        LatentModel(sampler.joint, sampler.steps, sampler.latent),
        replace(sampler.around, likelihoods={}),
        sampler.density.load(),
        NormalScores(sampler.joint.layout, sampler.scales),
    )


class _State(NamedTuple):
    position: Floats
    log_density: float  # of the whitened coordinates
    force: Floats  # its gradient, less that of a standard normal


class Walk:
    """A chain in motion. `_z` holds its whitened coordinates: the latent, then the structural.
    `_standard` holds those of the scales."""

    def __init__(self, sampler: PathSampler, chain: Chain, rng: np.random.Generator) -> None:
        self._sampler, self._rng = sampler, rng
        self._model, self._around, self._density, self._scores = _loaded(sampler)
        self._latent = self._model.columns
        self.leapfrogs, self.divergences = chain.leapfrogs, chain.divergences
        layout = sampler.joint.layout
        self._scales = np.concatenate([layout.columns(name) for name in sampler.scales])
        self._enter(chain.position)

    def _enter(self, position: Floats) -> None:
        """Raises LinAlgError, and stays where it is, if there is no Gaussian for those scales."""
        sampler = self._sampler
        point, along = sampler.ridges.undo(position)
        self._gaussian = self._model.rough_gaussian(self._around, point)
        latent = self._gaussian.factor.times_transposed((point - self._gaussian.mean)[self._latent])
        self._z = np.concatenate([latent, along])
        self._state = self._state_at(self._gaussian, self._z)
        scores = self._scores.of(point[self._scales])
        self._standard = np.linalg.solve(sampler.root, scores - sampler.centre)
        self._log_slope = float(np.log(np.abs(self._scores.to_line(scores)[1])).sum())

    def restart(self, position: Floats) -> None:
        """Go to a position's outer unknowns, and draw the latent ones from their Gaussian."""
        self._enter(position)
        self._z[: len(self._latent)] = self._rng.standard_normal(len(self._latent))
        self._state = self._state_at(self._gaussian, self._z)

    @property
    def is_possible(self) -> bool:
        return bool(np.isfinite(self._state.log_density))

    @property
    def position(self) -> Floats:
        return self._state.position

    def _state_at(self, gaussian: Gaussian, z: Floats) -> _State:
        ridges, along = self._sampler.ridges, z[len(self._latent) :]
        point = gaussian.mean.copy()
        point[self._latent] += gaussian.factor.solve_transposed(z[: len(self._latent)])
        position, log_jacobian = ridges.move(point, along)
        value, gradient = self._density(position)
        by_point, by_along = ridges.pull_back(point, along, gradient)
        force = np.concatenate([gaussian.factor.solve(by_point[self._latent]), by_along]) + z
        return _State(position, value + log_jacobian - gaussian.factor.log_determinant, force)

    def _accepts(self, log_ratio: float) -> tuple[bool, float]:
        chance = math.exp(min(log_ratio, 0)) if np.isfinite(log_ratio) else 0.0
        return self._rng.random() < chance, chance

    def choose_scale(self) -> int:
        return int(self._rng.choice(len(self._scales), p=self._sampler.chances))

    def jump(self, scale: int, length: float) -> float:
        """The first kind of move; a `length` of 1 is an independent draw. Later scales follow as far
        as they are correlated with this one. Returns its chance of acceptance."""
        rng, now = self._rng, self._standard
        power, new = (_TAILS + 1) / 2, now.copy()
        spread = math.sqrt((_TAILS + now[scale] ** 2) / 2 / rng.gamma(power))
        new[scale] = math.sqrt(1 - length**2) * now[scale] + length * spread * rng.standard_normal()
        proposal = power * float(np.log((_TAILS + new**2) / (_TAILS + now**2)).sum())
        return self._jump_to(new, proposal)

    def jump_jointly(self) -> float:
        """All scales jump to an independent draw. Returns its chance of acceptance."""
        now, tails = self._standard * _T_SCALE, _JOINT_TAILS
        new = self._rng.standard_normal(len(now)) * math.sqrt(tails / self._rng.chisquare(tails))
        proposal = (tails + len(now)) / 2 * math.log((tails + new @ new) / (tails + now @ now))
        return self._jump_to(new / _T_SCALE, proposal)

    def _jump_to(self, new: Floats, proposal: float) -> float:
        """`proposal` is the log odds of proposing the way back, against proposing this way."""
        sampler, point = self._sampler, self._gaussian.mean.copy()
        point[self._scales], slopes = self._scores.to_line(sampler.centre + sampler.root @ new)
        try:
            gaussian = self._model.rough_gaussian(self._around, point)
        except np.linalg.LinAlgError:
            return 0.0
        state, log_slope = self._state_at(gaussian, self._z), float(np.log(np.abs(slopes)).sum())
        gain = state.log_density + log_slope - self._state.log_density - self._log_slope
        accepted, chance = self._accepts(gain + proposal)
        if accepted:
            self._gaussian, self._state = gaussian, state
            self._standard, self._log_slope = new, log_slope
        return chance

    def glide(self, step: float, only_latent: bool = False) -> float:
        """The second kind of move: about a quarter of a turn, after which a Gaussian has forgotten its
        start. Returns its chance of acceptance."""
        z, state, momentum = self._z, self._state, self._rng.standard_normal(len(self._z))
        moves = np.arange(len(z)) < (len(self._latent) if only_latent else len(z))
        momentum *= moves
        energy = momentum @ momentum / 2 - state.log_density
        step *= self._rng.uniform(0.5, 1.2)
        steps = min(math.ceil(self._rng.uniform(0.7, 1.3) * math.pi / 2 / step), _MOST_STEPS)
        cos, sin = np.where(moves, math.cos(step), 1), np.where(moves, math.sin(step), 0)
        with np.errstate(all="ignore"):
            for _ in range(steps):
                momentum = momentum + step / 2 * state.force * moves
                z, momentum = cos * z + sin * momentum, cos * momentum - sin * z
                state = self._state_at(self._gaussian, z)
                momentum = momentum + step / 2 * state.force * moves
                error = float(momentum @ momentum / 2 - state.log_density - energy)
                self.leapfrogs += 1
                if not error < _DIVERGENT:
                    self.divergences += 1
                    return 0.0
        accepted, chance = self._accepts(-error)
        if accepted:
            self._z, self._state = z, state
        return chance

    def tuned_step(self, steps: list[float], acceptance: float) -> float:
        """Glide with the last of the `steps` that were tried, and return the one to try next."""
        divergences = self.divergences
        accepted = self.glide(steps[-1])
        error = accepted - _DIVERGENCE_COST * (self.divergences - divergences) - acceptance
        step = steps[-1] * math.exp(error / math.sqrt(len(steps) + 9))
        return float(np.clip(step, *_STEP_LIMITS))

    def settle(self) -> None:
        """The third kind of move: a Metropolis-adjusted Langevin step for each scale."""
        position, (value, gradient) = self.position, self._density(self.position)
        for column, sd in [
            *zip(self._scales, self._sampler.conditional_sds, strict=True)
        ] * _REPEATS:
            overshoot = self._rng.uniform(*_OVERSHOOTS)
            spread = math.sqrt(1 - overshoot**2)
            tried, forth = position.copy(), self._rng.standard_normal()
            step = (1 + overshoot) * sd * gradient[column] + spread * forth
            tried[column] += sd * step
            new_value, new_gradient = self._density(tried)
            back = (step + (1 + overshoot) * sd * new_gradient[column]) / spread
            if self._accepts(new_value - value + (forth**2 - back**2) / 2)[0]:
                position, value, gradient = tried, new_value, new_gradient
        with suppress(np.linalg.LinAlgError):
            self._enter(position)
