"""The observation model, from a model's outputs to what was reported.

1. Aggregation: one sparse matrix adds outputs up over strata, periods and delays, and leaves out
   the part of the latest counts that is still to come.
2. Reporting: each sum is multiplied by the share that is reported and by its weekdays' factor.
3. Noise: observations scatter around those means, as `noise` describes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp
from scipy import sparse

from raysched.arrays import Bools, Floats, Ints
from raysched.inference.posterior.graph_builder import GraphBuilder
from raysched.inference.posterior.likelihood import Likelihood
from raysched.inference.posterior.noise import NOISES, pointwise
from raysched.model.equations import Output
from raysched.model.functions import evaluate, exp
from raysched.model.priors import Normal
from raysched.model.strata import Places, Strata
from raysched.model.variables import Layout, Variable

ALL = -1  # in place of a region, for their sum
_BY_OBSERVATION = ("region", "begin", "end", "value", "complete", "slack")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat")  # each effect is a log ratio to Sunday
_WEEKDAY_PRIOR = Normal(sp.S.Zero, sp.Float(0.5))


def _formula(quantity: float | Variable) -> sp.Expr:
    return sp.Symbol(quantity.name) if isinstance(quantity, Variable) else sp.Float(quantity)


@dataclass(frozen=True)
class ObservedSeries:
    """Values of the output at `end` or, where `begin` is given, of its rise since then."""

    name: str
    output: Output
    share: float | Variable
    first_weekday: int | None  # that of day 0, Monday being 0, if weekdays have an effect
    noise: str
    dispersion: float | Variable
    region: Ints
    begin: Floats | None
    end: Floats
    value: Floats
    delay: Floats | None = None  # the share of events that are reported 0, 1, ... days later
    complete: Floats | None = None  # the share of each count that has come in so far
    slack: Floats | None = None  # a censored count lies from `value` to `value + slack`
    places: Places | None = None  # that `region` counts, if they are not the study's regions

    def places_in(self, strata: Strata) -> Places:
        return self.places or strata.places()

    def labels(self, regions: Sequence[str]) -> Sequence[str]:
        """What each value of `region` is called, but for `ALL`."""
        return self.places.labels[:-1] if self.places else regions

    @property
    def is_additive(self) -> bool:
        """Whether the noise is added to the mean, and so can give a value below 0."""
        return NOISES[self.noise].can_give(-1)

    @property
    def highest(self) -> Floats:
        """The values, with a censored count at the top of its range."""
        return self.value if self.slack is None else self.value + self.slack

    @property
    def middle(self) -> Floats:
        return (self.value + self.highest) / 2

    @property
    def edges(self) -> list[tuple[float, Floats]]:
        """The weights and the times that make up each observation.

        Each observation is the sum of these weights times the output at these times.
        """
        sides = [(1.0, self.end)] if self.begin is None else [(1.0, self.end), (-1.0, self.begin)]
        lags = [(0, 1.0)] if self.delay is None else list(enumerate(self.delay))
        return [
            (sign * share, np.maximum(times - lag, 0).round(9) if lag else times)
            for sign, times in sides
            for lag, share in lags
            if share
        ]

    @property
    def start(self) -> Floats:
        """When each period begins; a prevalence has a period of no length."""
        return self.end if self.begin is None else self.begin

    @property
    def weekday_effects(self) -> list[Variable]:
        if self.first_weekday is None:
            return []
        return [Variable(f"{self.name}_{day}", prior=_WEEKDAY_PRIOR) for day in _WEEKDAYS]

    @property
    def unknowns(self) -> list[Variable]:
        scalars = [each for each in (self.share, self.dispersion) if isinstance(each, Variable)]
        return scalars + self.weekday_effects

    def rows(self, keep: Bools) -> "ObservedSeries":
        arrays = {name: getattr(self, name) for name in _BY_OBSERVATION}
        return replace(self, **{name: x[keep] for name, x in arrays.items() if x is not None})

    @cached_property
    def reporting(self) -> tuple[list[sp.Expr], Ints]:
        """The distinct reporting factors, and which of them each observation has.

        The weekdays' factors average 1, so that they move reports around but create none.
        """
        if self.first_weekday is None:
            return [_formula(self.share)], np.zeros(len(self.value), int)
        weights = [*(exp(_formula(effect)) for effect in self.weekday_effects), sp.S.One]
        weekday = (self.start + self.first_weekday) % 7
        length = np.maximum(self.end - self.start, 1)
        periods, which = np.unique(np.c_[weekday, length].astype(int), axis=0, return_inverse=True)
        factors = []
        for first, days in periods.tolist():
            covered = sum(weights[day % 7] for day in range(first, first + days))
            factors.append(_formula(self.share) * 7 / days * covered / sum(weights))
        return factors, which.ravel()


@dataclass(frozen=True)
class Observations:
    """All observed series of a study.

    Arrays by observation hold one series after another.
    """

    series: tuple[ObservedSeries, ...]

    @property
    def unknowns(self) -> Layout:
        return Layout(tuple(variable for each in self.series for variable in each.unknowns))

    @property
    def dispersions(self) -> Layout:
        """The dispersions that are unknown."""
        dispersions = [each.dispersion for each in self.series]
        return Layout(tuple(each for each in dispersions if isinstance(each, Variable)))

    @property
    def outputs(self) -> list[Output]:
        return [each.output for each in self.series]

    @cached_property
    def times(self) -> Floats:
        """Every time at which the outputs are needed."""
        needed = [times for each in self.series for _, times in each.edges]
        return np.unique(np.concatenate(needed + [each.end for each in self.series]))

    @property
    def last_day(self) -> int:
        return int(np.ceil(self.times[-1]))

    def until(self, time: float) -> "Observations":
        """What had been observed by `time`, with the same unknowns."""
        return Observations(tuple(each.rows(each.end <= time) for each in self.series))

    def with_dispersions(self, known: Mapping[str, float]) -> "Observations":
        """The observations with the dispersions of the named series fixed."""
        series = (replace(s, dispersion=known.get(s.name, s.dispersion)) for s in self.series)
        return Observations(tuple(series))

    def by_series(self, values: Floats) -> list[Floats]:
        """Split (..., observations) by series."""
        return np.split(values, self._series_starts[1:-1], axis=-1)

    @property
    def _series_starts(self) -> Ints:
        return np.cumsum([0, *(len(each.value) for each in self.series)])

    def operator(self, times: Floats, strata: Strata) -> sparse.csr_array:
        """The aggregation: from outputs (times, series, strata), flattened, to observations."""
        shape, blocks = (len(times), len(self.series), len(strata)), []
        for index, series in enumerate(self.series):
            sums = series.places_in(strata).weights[series.region].tocoo()
            rows, stratum = sums.coords
            shares = sums.data * (1 if series.complete is None else series.complete[rows])
            weights, columns = [], []
            for weight, edge in series.edges:
                at = np.searchsorted(times, edge[rows])
                columns.append(np.ravel_multi_index((at, index, stratum), shape))
                weights.append(weight * shares)
            places = np.tile(rows, len(columns)), np.concatenate(columns)
            size = len(series.value), np.prod(shape)
            blocks.append(sparse.csr_array((np.concatenate(weights), places), size))
        return sparse.vstack(blocks, "csr")

    def reporting(self, layout: Layout, values: Floats) -> Floats:
        """The reporting factors (draws, observations), for the unknowns' values (draws, size)."""
        parts = []
        for series in self.series:
            factors, which = series.reporting
            parts.append(self._evaluate(factors, layout, values)[:, which])
        return np.hstack(parts)

    def noise_sd(self, layout: Layout, values: Floats, means: Floats) -> Floats:
        """The sd of each observation around its mean; both are (draws, observations)."""
        parts = zip(
            self.series, self.by_series(means), self._dispersions(layout, values), strict=True
        )
        return np.hstack([NOISES[s.noise].sd(mean, dispersion) for s, mean, dispersion in parts])

    def replicate(
        self, layout: Layout, values: Floats, means: Floats, rng: np.random.Generator
    ) -> Floats:
        """Observations as they might have been: (draws, observations)."""
        parts = zip(
            self.series, self.by_series(means), self._dispersions(layout, values), strict=True
        )
        return np.hstack(
            [NOISES[s.noise].sample(mean, dispersion, rng) for s, mean, dispersion in parts]
        )

    def log_densities(self, layout: Layout, values: Floats, means: Floats) -> tuple[Floats, Floats]:
        """Each observation's log density, and its derivative by its mean, for one vector of values and one
        of means."""
        dispersions = self._dispersions(layout, values[None])
        found = np.empty((2, len(means)))
        parts = zip(self.series, self._series_starts, dispersions, strict=False)
        for series, first, dispersion in parts:
            rows = slice(first, first + len(series.value))
            arrays = self.reported[rows], self.slacks[rows], np.array(means[rows]), *found[:, rows]
            pointwise(NOISES[series.noise].code, dispersion.item(), *arrays)
        return found[0], found[1]

    def dispersion_of_each(self, layout: Layout, values: Floats) -> Floats:
        """Each observation's dispersion, for one vector of values."""
        return np.repeat(
            np.ravel(self._dispersions(layout, values[None])), np.diff(self._series_starts)
        )

    @property
    def reported(self) -> Floats:
        return np.concatenate([series.value for series in self.series], dtype=float)

    @property
    def slacks(self) -> Floats:
        return np.concatenate([each.highest for each in self.series]) - self.reported

    def _dispersions(self, layout: Layout, values: Floats) -> list[Floats]:
        return [self._evaluate([_formula(each.dispersion)], layout, values) for each in self.series]

    def _evaluate(self, formulas: Sequence[sp.Expr], layout: Layout, values: Floats) -> Floats:
        named = {each.name: values[:, layout.columns(each.name)[0]] for each in self.unknowns}
        found = np.empty((len(values), len(formulas)))
        for column, formula in enumerate(formulas):
            found[:, column] = evaluate(formula, named)
        return found

    def likelihood(
        self,
        builder: GraphBuilder,
        nodes: Mapping[str, Ints],
        times: Floats,
        strata: Strata,
        strides: tuple[int, int, int],
    ) -> Likelihood:
        """The compiled form.

        `nodes` holds the unknowns in the builder's graph, and `strides` are the distances in memory between
        the outputs' times, series and strata.
        """
        reporting, dispersions = [], []
        for series in self.series:
            factors, which = series.reporting
            built = np.concatenate(builder.add([*factors, _formula(series.dispersion)], nodes, {}))
            reporting.append(built[which])
            dispersions.append(built[-1])
        operator = self.operator(times, strata)
        places = np.unravel_index(operator.indices, (len(times), len(self.series), len(strata)))
        return Likelihood(
            series_starts=self._series_starts,
            noise=np.array([NOISES[series.noise].code for series in self.series]),
            dispersion=np.array(dispersions),
            value=self.reported,
            slack=self.slacks,
            reporting=np.concatenate(reporting),
            row_starts=operator.indptr.astype(np.uint32),
            outputs=(np.array(strides) @ places).astype(np.int64),
            weights=operator.data,
        )
