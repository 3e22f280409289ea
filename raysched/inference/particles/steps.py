"""The compiled steps of the particle filter: propagate, weigh and resample.

All that the particles hold is one matrix, the swarm. `swarm` describes its rows, and `copies` how those lie in
slabs. Here a row is known by its first slab. A mark is one of the times at which the outputs are kept.
"""

import math
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.inference.posterior.noise import log_normaliser, log_probability
from raysched.kernel.chance.stepper import draw_step
from raysched.kernel.native.cache import compiled, inlined, internal
from raysched.kernel.native.lanes import (
    FLUSH,
    call,
    exp,
    load,
    pointer,
    store,
    swap_denormal_mode,
    width,
)
from raysched.kernel.program import Kernel
from raysched.kernel.solver.inputs import InputTable
from raysched.kernel.solver.outcomes import Scratch, broadcast
from raysched.kernel.solver.stepper import observe

# Densities of one observation; where cases are few, most particles have the same number.
_REMEMBERED = 64


class Course(NamedTuple):
    """The steps from day 0 to the last mark, and room for one tile of particles."""

    inputs: InputTable  # its columns are slabs of the swarm
    times: Floats
    epochs: Ints
    controls: Floats  # (times, rows, padded strata)
    x: Floats
    f: Floats
    outputs: Floats


class Reports(NamedTuple):
    """The observations. The amount of each is a weighted sum of rows of the swarm, in compressed-row form."""

    block: Ints
    noise: Ints
    value: Floats
    slack: Floats
    constant: Floats  # what `noise.log_probability` leaves out
    floor: Floats  # the least log density that any particle is given
    starts: Ints
    rows: Ints
    weights: Floats


class Inherited(NamedTuple):
    """The rows of each block, which its particles pass on at the marks from `since` to before `until`."""

    starts: Ints  # in `rows`, by block
    rows: Ints
    since: Ints  # like `rows`
    until: Ints


@internal
def _enter(kernel: Kernel, inputs: InputTable, swarm: Floats, first: int, epoch: int) -> None:
    """Bring the parameters of the particles from `first` on to an epoch."""
    before, lanes = kernel.epoch[0], kernel.lanes
    if epoch == before:
        return
    for row in range(inputs.piece.shape[1]):
        piece = inputs.piece[epoch, row]
        if before >= 0 and piece == inputs.piece[before, row]:
            continue
        for k in range(kernel.strata):
            column, at = inputs.column[piece, k], row * kernel.n + k * lanes
            for j in range(0, lanes, width(swarm)):
                if column < 0:
                    store(kernel.p, at + j, inputs.known[piece, k])
                else:
                    store(kernel.p, at + j, load(swarm, column * swarm.shape[1] + first + j))
    kernel.epoch[0] = epoch
    call(kernel.code.constants, kernel.n, kernel.p)


@inlined
def _exchange(
    tile: Floats, lanes: int, swarm: Floats, row: int, first: int, to_swarm: bool
) -> None:
    """Copy between a kernel's rows and as many of the swarm's slabs, from `row` on, as they have strata."""
    for index in range(tile.size // lanes):
        at = (row + index) * swarm.shape[1] + first
        for j in range(0, lanes, width(swarm)):
            if to_swarm:
                store(swarm, at + j, load(tile, index * lanes + j))
            else:
                store(tile, index * lanes + j, load(swarm, at + j))


@compiled
def propagate(
    kernel: Kernel,
    scratch: Scratch,
    course: Course,
    swarm: Floats,
    state_row: int,
    output_row: int,
    begin: int,
    end: int,
) -> None:
    """Take all particles from step `begin`, or from their start if that is -1, to step `end`."""
    mode, x, f, m = swap_denormal_mode(FLUSH), course.x, course.f, scratch.m[0]
    for first in range(0, swarm.shape[1], kernel.lanes):
        kernel.epoch[0] = -1
        _enter(kernel, course.inputs, swarm, first, course.epochs[max(begin, 0)])
        if begin < 0:
            call(kernel.code.start, kernel.n, kernel.p, x)
        else:
            _exchange(x, kernel.lanes, swarm, state_row, first, False)
        for at in range(max(begin, 0), end + 1):
            _enter(kernel, course.inputs, swarm, first, course.epochs[at])
            t, c = course.times[at], broadcast(kernel, scratch, pointer(course.controls[at]))
            h = course.times[at + 1] - t if at < end else 0.0
            call(kernel.code.force, kernel.n, t + h / 2, kernel.p, f)
            if at < end:
                draw_step(kernel, x, f, c, t, h, m)
            else:
                observe(kernel, x, f, c, m, course.outputs)
        _exchange(x, kernel.lanes, swarm, state_row, first, True)
        _exchange(course.outputs, kernel.lanes, swarm, output_row, first, True)
    swap_denormal_mode(mode)


@compiled
def weigh(
    reports: Reports,
    due: Ints,
    factors: Floats,
    dispersions: Floats,
    swarm: Floats,
    starts: Ints,
    log_weights: Floats,
    best: Floats,
) -> None:
    """Add the log densities of the observations `due` to `log_weights`, in which the blocks have these `starts`.

    `best` gets each one's highest. It, the reporting factors and the dispersions are by observation.
    """
    room, flat = np.empty(len(log_weights)), pointer(swarm)
    seen, densities = np.empty(_REMEMBERED), np.empty(_REMEMBERED)
    for i in due:
        out = log_weights[starts[reports.block[i]] : starts[reports.block[i] + 1]]
        for j in range(len(out)):
            room[j] = 0.0
        for entry in range(reports.starts[i], reports.starts[i + 1]):
            first, weight = reports.rows[entry] * swarm.shape[1], reports.weights[entry]
            for j in range(len(out)):
                room[j] += weight * flat[first + j]
        for slot in range(_REMEMBERED):
            seen[slot] = math.nan
        noise, y, slack = reports.noise[i], reports.value[i], reports.slack[i]
        dispersion, floor, highest = dispersions[i], reports.floor[i], -math.inf
        constant = reports.constant[i] + log_normaliser(noise, dispersion)[0]
        for j in range(len(out)):
            amount = room[j]
            slot = int(amount * 61.0) % _REMEMBERED if 0 < amount < 1e15 else 0
            if seen[slot] != amount:
                mean = factors[i] * amount
                density = constant + log_probability(noise, y, slack, mean, dispersion)[0]
                density = density if density > floor else floor  # also if it is NaN
                seen[slot], densities[slot], highest = amount, density, max(highest, density)
            out[j] += densities[slot]
        best[i] = highest


@inlined
def _normalise(weights: Floats) -> float:
    """Turn log weights into weights whose mean is 1. Returns the log of the mean that they had."""
    highest, total = -1e300, 0.0
    for j in range(len(weights)):
        highest = max(highest, weights[j])
    for j in range(0, len(weights), width(weights)):
        store(weights, j, exp(load(weights, j) - highest))
    for j in range(len(weights)):
        total += weights[j]
    for j in range(0, len(weights), width(weights)):
        store(weights, j, load(weights, j) * (len(weights) / total))
    return highest + math.log(total / len(weights))


@compiled
def resample(
    inherited: Inherited,
    blocks: Ints,
    mark: int,
    offsets: Floats,
    swarm: Floats,
    starts: Ints,
    log_weights: Floats,
    parents: Ints,
    log_means: Floats,
) -> None:
    """Resample some blocks systematically, each with two uniform `offsets`, and set their log weights to 0.

    A particle that survives keeps its place, so that few rows are copied, and few links between blocks are
    cut. `parents` gets each one's former place in its block, and `log_means` each block's likelihood.
    """
    flat = pointer(swarm)
    dead, spare = np.empty(len(parents) + 1, np.int32), np.empty(len(parents), np.int32)
    for index, block in enumerate(blocks):
        weights = log_weights[starts[block] : starts[block + 1]]
        own, count = parents[starts[block] : starts[block + 1]], len(weights)
        log_means[index] = _normalise(weights)
        deaths, spares, reached, so_far = 0, 0, offsets[index, 0], 0
        for j in range(count):
            reached += weights[j]
            children = (min(int(reached), count) if j < count - 1 else count) - so_far
            so_far, weights[j], own[j], dead[deaths] = so_far + children, 0.0, j, j
            deaths += children == 0
            for _ in range(children - 1):
                spare[spares] = j
                spares += 1
        shift = int(offsets[index, 1] * deaths)
        for at in range(deaths):
            own[dead[at]] = spare[at + shift if at + shift < deaths else at + shift - deaths]
        for entry in range(inherited.starts[block], inherited.starts[block + 1]):
            if inherited.since[entry] <= mark < inherited.until[entry]:
                first = inherited.rows[entry] * swarm.shape[1]
                for at in range(deaths):
                    flat[first + dead[at]] = flat[first + own[dead[at]]]
