"""What the particles hold: which strata form a block, which unknowns are a block's own, and in which rows."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln

from raysched.arrays import Floats, Ints
from raysched.inference.particles.steps import Reports
from raysched.inference.posterior.joint import JointModel
from raysched.inference.posterior.noise import NOISES
from raysched.kernel.chance.accuracy import precision_for
from raysched.model.drift import is_path
from raysched.model.dynamics import OWN_LUCK, RECENT, state_variable
from raysched.model.strata import Axis, broadcast_index
from raysched.model.variables import Layout, Variable

# A count of y has at least the chance _UNEXPLAINED / e^(y - 1), so that one which no particle explains does
# not decide the whole likelihood. That is less than what a thousand particles can resolve.
_UNEXPLAINED = 1e-4
_IMPOSSIBLE = -1e12  # the log density of any other value that a particle cannot give
SHARED = -1  # in place of a block


class Rows:
    """The rows of the swarm: the columns of `layout`; the state; and the outputs at each of the `marks`.

    A block is a region with its groups, or several regions if an observation is their sum. Each block's particles
    are resampled by themselves (Rebeschini and van Handel 2015). They draw the unknowns that are its `own`, and so
    integrate them out. The others are shared, and have one value in a run of the filter.
    """

    def __init__(self, joint: JointModel) -> None:
        self.joint, self.strata = joint, joint.dynamics.strata
        self.layout = joint.layout + Layout((OWN_LUCK,))
        self.program = joint.program_in(precision_for(joint.dynamics))
        states = [name for name in self.program.states if not name.startswith("_total")]
        observations, last = joint.observations, joint.observations.last_day
        first = last if joint.branch_day is None else joint.branch_day
        counters = [state.name for state in joint.dynamics.model.counters.values()]
        weeks = range(first + 7, last, 7) if joint.counts_infections else ()
        self.kept_states = (
            {first: states} | dict.fromkeys(weeks, counters) | {last: states}
        )  # by day
        self.marks = np.unique([*observations.times, *self.recent_times, *self.kept_states])
        self.state_row = self.layout.size
        self.first_output = self.state_row + len(self.program.states) * len(self.strata)
        self.outputs = len(observations.series) * len(self.strata)  # at one mark
        self.count = self.first_output + len(self.marks) * self.outputs
        self.operator = observations.operator(self.marks, self.strata)

    @cached_property
    def recent_times(self) -> Floats:
        """The times up to the end of the data, of which the reports to come, or a week's total, need the outputs."""
        observations, paths = self.joint.observations, self.joint.dynamics.paths
        last, times = observations.last_day, [observations.last_day - path.step for path in paths]
        for series in observations.series:
            lags = 1 if series.delay is None else len(series.delay)
            latest = series.end.max()
            times += [*(latest - np.arange(lags)), *range(math.ceil(latest), last + 1)]
        return np.unique(np.maximum(times, 0).round(9))

    @cached_property
    def block_of(self) -> Ints:
        """Each stratum's block."""
        strata, entries = self.strata, self.operator.tocoo()
        region = strata.positions(strata.region_axis)
        places = entries.row, region[entries.col % len(strata)]
        seen = sparse.csr_array(
            (np.ones(entries.nnz), places), (entries.shape[0], len(strata.regions))
        )
        return connected_components(seen.T @ seen, directed=False)[1][region]

    @property
    def blocks(self) -> int:
        return int(self.block_of.max()) + 1

    @cached_property
    def own(self) -> Layout:
        """The unknowns by region; and in a single block, its paths of drift."""

        def is_own(variable: Variable) -> bool:
            is_regional = self.strata.region_axis in variable.axes and len(self.strata.regions) > 1
            return is_regional or (is_path(variable) and self.blocks == 1)

        return Layout(tuple(filter(is_own, self.joint.layout)))

    def blocks_of(self, variable: Variable) -> Ints:
        """The block of each element of one of the `own` variables."""
        periods = variable.axes[:1] if is_path(variable) else ()
        found = np.empty(variable.size, int)
        element = broadcast_index(variable.axes, (*periods, *self.strata.axes))
        found[element] = np.resize(self.block_of, len(element))
        return found

    def drawn_at(self, path: Variable) -> Ints:
        """For each period of a path, the first mark on the way to which it is needed."""
        return np.searchsorted(self.marks, np.array(path.axes[0].labels, float))

    @cached_property
    def due_at(self) -> Ints:
        """The mark at which each observation is weighed."""
        return np.searchsorted(
            self.marks, np.concatenate([x.end for x in self.joint.observations.series])
        )

    @cached_property
    def by_mark(self) -> list[tuple[Ints, Ints]]:
        """The observations that are weighed at each mark, and their blocks."""
        due = [np.flatnonzero(self.due_at == mark) for mark in range(len(self.marks))]
        return [(each, np.unique(self.reports.block[each])) for each in due]

    @property
    def term_blocks(self) -> Ints:
        """The block of each term of the likelihood. The last ones correct for the `proposals`."""
        return np.concatenate([*(blocks for _, blocks in self.by_mark), np.arange(self.blocks)])

    @cached_property
    def block_by_row(self) -> Ints:
        blocks = np.full(self.count, SHARED)
        blocks[self.state_row :] = np.resize(self.block_of, self.count - self.state_row)
        for variable in self.own:
            blocks[self.layout.columns(variable.name)] = self.blocks_of(variable)
        return blocks

    @cached_property
    def lifetimes(self) -> tuple[Ints, Ints]:
        """For each row, the first mark at which resampling passes it on, and the first at which it no longer does.

        By then the filter needs it no more. A final particle finds it by its ancestry.
        """
        since, until = np.zeros(self.count, int), np.full(self.count, len(self.marks))
        for path in filter(is_path, self.own):
            rows = self.layout.columns(path.name).reshape(len(path.axes[0].labels), -1)
            drawn = self.drawn_at(path)
            since[rows], until[rows[:-1]] = drawn[:, None], drawn[1:, None]
        since[self.first_output :] = until[self.first_output :] = np.arange(len(self.marks)).repeat(
            self.outputs
        )
        entries = self.operator.tocoo()
        np.maximum.at(until, self.first_output + entries.col, self.due_at[entries.row])
        return since, until

    @cached_property
    def reports(self) -> Reports:
        series, operator = self.joint.observations.series, self.operator
        noises = [NOISES[each.noise] for each in series for _ in each.value]
        value, slack = self.joint.observations.reported, self.joint.observations.slacks
        is_count = np.array([noise.is_count for noise in noises])
        of_normal = -math.log(2 * math.pi) / 2  # which the log-gamma of a censored count lacks too
        first_stratum = operator.indices[operator.indptr[:-1]] % len(self.strata)
        return Reports(
            block=self.block_of[first_stratum].astype(np.int64),
            noise=np.array([noise.code for noise in noises]),
            value=value,
            slack=slack,
            constant=np.where(is_count & (slack == 0), -gammaln(np.abs(value) + 1), of_normal),
            floor=np.where(is_count & (value > 0), math.log(_UNEXPLAINED) + 1 - value, _IMPOSSIBLE),
            starts=operator.indptr.astype(np.int64),
            rows=self.first_output + operator.indices.astype(np.int64),
            weights=np.array(operator.data, float),
        )

    @cached_property
    def carried(self) -> Layout:
        """What a draw has besides the unknowns: the `kept_states`, and the recent outputs."""
        states = [
            state_variable(x, day, self.strata)
            for day, names in self.kept_states.items()
            for x in names
        ]
        times = Axis("time", tuple(f"{time:.9g}" for time in self.recent_times))
        series = Axis("series", tuple(each.name for each in self.joint.observations.series))
        return Layout((*states, Variable(RECENT, (times, series, *self.strata.axes))))
