"""A model placed in its strata, with the source of every parameter's value on every day."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from raysched.arrays import Bools, Floats, Ints
from raysched.errors import InputError
from raysched.model.chance import LUCK, STRATUM, Chance
from raysched.model.drift import Path
from raysched.model.equations import ONSET, Model, restored_symbol
from raysched.model.strata import Strata
from raysched.model.variables import Layout, Variable

# Which future of the covariates a scenario has, counted from 1; 0 is their mean.
FUTURE = Variable("covariate_future")
OWN_LUCK = Variable("(luck)")  # of a scenario; where there is none, every draw is its mean
# The variable (times, series, strata) with the outputs before a state's day, which late reports still count.
RECENT = "(recent)"


def luck_column(layout: Layout) -> int | None:
    return int(layout.columns(OWN_LUCK.name)[0]) if OWN_LUCK.name in layout else None


def luck_free(layout: Layout, scenarios: Floats) -> Floats:
    """The scenarios (count, columns) without any luck, so that they follow their mean course."""
    return scenarios * (np.arange(layout.size) != luck_column(layout))


def state_variable(state: str, day: int, strata: Strata) -> Variable:
    """A state on the day from which a scenario goes on, with labels such as `S@56[North]`."""
    return Variable(f"{state}@{day}", strata.axes)


def split_state(name: str) -> tuple[str, int] | None:
    """The state and the day in the name of a `state_variable`."""
    state, _, day = name.partition("@")
    return (state, int(day)) if day.isdecimal() else None


def state_of(variable: Variable) -> str:
    """The state that a `state_variable` holds."""
    return variable.name.partition("@")[0]


def states_in(layout: Layout) -> dict[int, Layout]:
    """The variables of `state_variable` in a layout, by day."""
    found: dict[int, Layout] = {}
    for variable in layout:
        if state := split_state(variable.name):
            found[state[1]] = found.get(state[1], Layout()) + Layout((variable,))
    return found


def first_day(layout: Layout) -> int:
    """The day on which the scenarios of a layout begin."""
    return min(states_in(layout), default=0)


@dataclass(frozen=True)
class Input:
    """A value by day and stratum that enters the equations. It is constant in pieces.

    Piece i begins on `days[i]`, and the first on day 0. In stratum k its value is that of the
    variable named `variables[i, k]` where a scenario has that variable, and otherwise
    `known[i, k]`, which is NaN if there is no such value. A path of drift has one entry here, and
    as many pieces as the scenarios have periods.
    """

    days: Ints
    variables: np.ndarray
    known: Floats
    # The day by whose end each piece is known, if not its first: a week's value holds from the week's
    # first day, but is dated by its last. No solution depends on this.
    dated: Ints | None = field(default=None, compare=False)
    # A covariate's (futures, its last pieces, strata), of which `known` has the mean.
    futures: Floats | None = None

    @classmethod
    def constant(cls, variable: str, known: Floats) -> "Input":
        return cls(np.zeros(1, int), np.full((1, len(known)), variable), known[None])

    @property
    def names(self) -> list[str]:
        """The variables that it may take values from."""
        return [name for name in dict.fromkeys(self.variables.ravel().tolist()) if name]

    @property
    def required(self) -> set[str]:
        """The variables without which it has no value."""
        return set(self.variables[np.isnan(self.known)].tolist())

    def until(self, day: float) -> "Input":
        return self._pieces(self.days <= day)

    def known_before(self, day: int) -> "Input":
        dated = self.days if self.dated is None else self.dated
        return self._pieces(dated < day)

    def _pieces(self, kept: Bools) -> "Input":
        return Input(self.days[kept], self.variables[kept], self.known[kept])


@dataclass(frozen=True)
class Dynamics:
    """A model in its strata, with the source of each parameter's values.

    `inputs` has each parameter of the model, `N`, and the `onset` and its steepness. `unknowns` are the
    variables with priors; some may be named by other priors alone.
    """

    model: Model
    strata: Strata
    inputs: Mapping[str, Input]
    unknowns: Layout
    paths: tuple[Path, ...] = ()  # of the drifting parameters; each is an input too

    def path_layout(self, days: float) -> Layout:
        """The paths through the first `days` days."""
        return Layout(tuple(path.variable(days) for path in self.paths))

    @property
    def variable_names(self) -> list[str]:
        """The variables that a scenario may have."""
        return [name for each in self.inputs.values() for name in each.names]

    @property
    def futures(self) -> int:
        """How many the covariates have."""
        return max(0 if x.futures is None else len(x.futures) for x in self.inputs.values())

    def with_chance(self, chance: Chance | None) -> "Dynamics":
        """The dynamics with this chance or, for None, as differential equations."""
        inputs = {x: y for x, y in self.inputs.items() if x not in (LUCK.name, STRATUM.name)}
        if chance:
            numbers = np.arange(len(self.strata), dtype=float)
            inputs[LUCK.name] = Input.constant(OWN_LUCK.name, 0 * numbers)
            inputs[STRATUM.name] = Input.constant("", numbers)
        return replace(self, model=replace(self.model, chance=chance), inputs=inputs)

    def of_scenarios(self, layout: Layout) -> Layout:
        """The variables of a fit that a plan's scenarios need: the inputs, and the earliest state."""
        return layout.select(self.variable_names) + states_in(layout).get(
            first_day(layout), Layout()
        )

    def resumed(self, layout: Layout) -> "Dynamics":
        """The dynamics that start from the state which scenarios of this layout have, if they have one."""
        if not (states := states_in(layout).get(first_day(layout))):
            return self
        names = {state_of(variable): variable.name for variable in states}
        unknown = np.full(len(self.strata), np.nan)
        inputs = {restored_symbol(x).name: Input.constant(y, unknown) for x, y in names.items()}
        model = replace(self.model, restored=tuple(names))
        return replace(self, model=model, inputs={**self.inputs, **inputs})

    def has_onsets(self, layout: Layout) -> bool:
        return ONSET.name in layout or not self.inputs[ONSET.name].required

    def until(self, day: float) -> "Dynamics":
        """The dynamics without what is scheduled for later days."""
        return replace(self, inputs={name: each.until(day) for name, each in self.inputs.items()})

    def known_before(self, day: int) -> "Dynamics":
        """The dynamics without the values that are dated on that day or later, or the unknowns of such
        `changes`."""
        inputs = {name: each.known_before(day) for name, each in self.inputs.items()}
        for name in [name for name, each in inputs.items() if 0 not in each.days]:
            raise InputError(
                f"the `schedule` of {name} has no value yet, since the week or month that holds day 0 had "
                "not ended. Begin on a later day, or give the table a row for each day."
            )
        cut = replace(self, inputs=inputs)
        later = set(self.variable_names) - set(cut.variable_names)
        later |= {f"{name}_{part}" for name in later for part in ("mean", "spread")}
        return replace(cut, unknowns=Layout(tuple(x for x in self.unknowns if x.name not in later)))
