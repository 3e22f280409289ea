"""Calls of a pure function, as the `Work` of a scheduler."""

import copy
import pickle
import secrets
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import raysched
from raysched.cluster import workers
from raysched.cluster.scheduler import Place
from raysched.cluster.session import Session
from raysched.context import Done


class SharedArguments:
    """Puts the objects that several calls have in common into the object store, each once."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._stored: dict[int, tuple[object, workers.Shared]] = {}  # by the object's id

    def of(self, calls: Sequence[tuple], anew: bool = False) -> list[tuple]:
        """The calls, with stand-ins. What the calls before them shared is kept, unless it is lost."""
        large = [
            x for call in calls for x in call if not isinstance(x, int | float | str | tuple | None)
        ]
        counts, earlier = Counter(map(id, large)), {} if anew else self._stored
        self._stored = {}
        for key, each in {id(x): x for x in large if counts[id(x)] > 1}.items():
            self._stored[key] = earlier.get(key) or (
                each,
                workers.Shared(
                    secrets.token_hex(8), self._session.ray().put(pickle.dumps(each, 4))
                ),
            )
        return [
            tuple(self._stored[id(x)][1] if id(x) in self._stored else x for x in call)
            for call in calls
        ]


class Calls:
    """Calls of one function.

    Each piece is one call. `spent` has the CPU seconds of each that has ended.
    """

    grace = 20.0  # a worker may have to start, and to import or compile what the call needs

    def __init__(
        self, function: Callable, calls: Sequence[tuple], shared: SharedArguments, done: Done
    ) -> None:
        self._function, self._calls, self._shared, self._done = function, calls, shared, done
        self._sent, self._waiting = shared.of(calls), deque(range(len(calls)))
        self.size, self.spent = len(calls), [0.0] * len(calls)

    def seconds(self, pieces: int) -> float:
        return pieces * max(self.spent)

    def assign(self, places: Sequence[Place]) -> Iterator[tuple[Place, list[int]]]:
        for place in places[: len(self._waiting)]:
            yield place, [self._waiting.popleft()]

    def send(self, pieces: list[int], actor: Place, task: Any, name: str) -> Any:
        remote = actor.handle.task if actor else task
        return remote.remote(raysched.__version__, name, self._function, self._sent[pieces[0]])

    def keep(self, pieces: list[int], result: workers.Result) -> None:
        self.spent[pieces[0]] = result.seconds + 1e-9
        # An array that is not copied stays in the object store, and many fill it.
        self._done(pieces[0], copy.deepcopy(result.value))

    def give_back(self, pieces: list[int]) -> None:
        self._sent = self._shared.of(self._calls, anew=True)
        self._waiting.extendleft(pieces)
