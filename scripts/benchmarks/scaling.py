"""How the actor pool scales with actors and with scenarios, and how reading scales with rows.

Usage: python -m scripts.benchmarks.scaling actors | broadcast | scenarios | reading
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from raysched.cluster.backends import open_session
from raysched.cluster.options import RayOptions
from raysched.cluster.pool import ActorPool
from raysched.cluster.scheduler import Scheduler
from raysched.cluster.session import Session
from raysched.model.strata import Axis
from raysched.model.variables import Layout, Variable
from raysched.planning.problem import Solver
from raysched.planning.risk import Risk
from raysched.planning.scorer import Scorer
from raysched.scenarios.futures import Futures
from scripts.benchmarks import REFERENCE, best_time, read_study

PLANS = np.random.default_rng(0).uniform(0, 8000, (100, 25, 3))


def scenario_set(points: int, onsets: int = 4) -> Futures:
    known = np.loadtxt(REFERENCE / "seir_k3.csv", delimiter=",", skiprows=1)[:, 1:4]
    values = np.resize(known, (points, 3)) * np.random.default_rng(0).uniform(
        0.99, 1.01, (points, 3)
    )
    grid = tuple(np.linspace(day, day + 3, onsets) for day in (19, 29, 9))
    variables = [
        *map(Variable, ["alpha", "beta", "gamma"]),
        Variable("onset", (Axis("region", tuple("ABC")),)),
    ]
    return Futures(Layout(tuple(variables)), values, np.ones(points), grid)


@contextmanager
def warm_scorer(session: Session, count: int) -> Iterator[Scorer]:
    """A scorer whose actors are all running."""
    sets = scenario_set(1024)
    with closing(ActorPool(Scheduler(session, RayOptions(actors=count, timeout=300)))) as pool:
        scorer = Scorer(
            pool,
            read_study("seir_k3").problem.simulation(sets.layout, Solver("float32", 1)),
            sets,
            Risk(),
        )
        while sum(bool(actor.held) for actor in pool.group.actors) < count:
            scorer.score(PLANS[:1])
        yield scorer


def peak_megabytes(pid: int | str) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def actors() -> None:
    """A twentieth of a generation of the paper's search: 100 plans in 96,000 scenarios."""
    with open_session(None) as session:
        seconds = []
        for count in (1, 2):
            with warm_scorer(session, count) as scorer:
                part = scorer.on(scenario_set(1500))
                seconds.append(best_time(lambda part=part: part.score(PLANS), 4))
    print(f"one actor {seconds[0]:.2f} s, two {seconds[1]:.2f} s: {seconds[0] / seconds[1]:.2f}×")
    print(f"a whole generation is {20 * seconds[0]:.0f} core-seconds")


def broadcast() -> None:
    """The driver's CPU time, Ray's threads included, for a broadcast that needs next to no work."""
    with (
        mock.patch("raysched.cluster.embedding.usable_cpus", lambda: 8),
        open_session(None) as session,
    ):
        for count in (2, 8):
            with warm_scorer(session, count) as scorer:
                horizon = scorer.simulation.horizon._replace(
                    last=2, first_control=1, first_planned=1
                )
                idle = replace(
                    scorer,
                    simulation=replace(scorer.simulation, horizon=horizon),
                    futures=scenario_set(count),
                )
                for _ in range(10):
                    idle.score(PLANS)
                began = time.process_time()
                for _ in range(40):
                    idle.score(PLANS)
                cost = 1000 * (time.process_time() - began) / 40
                print(f"{count} actors: {cost:.1f} ms a broadcast, {cost / count:.2f} ms a call")


def scenarios() -> None:
    """One plan, as the onset grid grows."""
    with open_session(None) as session, warm_scorer(session, 2) as scorer:
        for points, onsets in ((30_000, 4), (37_500, 8), (30_000, 15)):
            large = scorer.on(scenario_set(points, onsets))
            began = time.perf_counter()
            large.score(PLANS[:1])
            seconds, ray = time.perf_counter() - began, session.ray()
            own = [
                actor.handle.__ray_call__.remote(lambda _: __import__("os").getpid())
                for actor in scorer.pool.group.actors
            ]
            memory = f"driver {peak_megabytes('self'):.0f} MB, actor {max(map(peak_megabytes, ray.get(own))):.0f} MB"
            print(f"{large.futures.count:,} scenarios: {seconds:.1f} s; {memory}")


def reading() -> None:
    days = np.datetime64("2018-01-01") + np.arange(2000)
    with tempfile.TemporaryDirectory() as folder:
        for regions in (500, 5000):
            with (path := Path(folder, "cases.csv")).open("w") as file:
                file.write("date,region,cases\n")
                for index, day in enumerate(days.astype(str)):
                    file.write(
                        "".join([f"{day},r{k},{1 + k * index % 9973}\n" for k in range(regions)])
                    )
            began = time.perf_counter()
            options = [f"path={path}", "date=date", "region=region", "value=cases"]
            subprocess.run(
                [sys.executable, "-m", "raysched", "read", *options],
                stdout=subprocess.DEVNULL,
                check=True,
            )
            memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
            print(f"{2000 * regions:,} rows: {time.perf_counter() - began:.1f} s, {memory:,.0f} MB")


if __name__ == "__main__":
    {each.__name__: each for each in (actors, broadcast, scenarios, reading)}[sys.argv[1]]()
