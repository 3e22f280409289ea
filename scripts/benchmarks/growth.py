"""How a plan's time and memory grow with ten times the regions, the days or the scenarios.

Usage: python -m scripts.benchmarks.growth

The smallest study has 20 regions on a ring, 3 ages, two doses over 6 weeks, 90 days and 128
scenarios. Each study is planned on one core, in a process of its own. A longer one has as many more
dose days, and an epidemic that is as much slower. The memory is the process's peak.
"""

import subprocess
import sys
import time

import numpy as np

import raysched
from raysched.cluster.machine import peak_memory
from scripts.benchmarks import by_names, one_core

SIZES = {
    "the smallest": (20, 1, 128),
    "regions": (200, 1, 128),
    "days": (20, 10, 128),
    "scenarios": (20, 1, 1280),
}


def plan(regions, stretch, scenarios):
    rng, names, ages = np.random.default_rng(0), [f"r{k}" for k in range(regions)], ["a", "b", "c"]
    links = {
        x: {x: 0.9, names[k - 1]: 0.05, names[(k + 1) % regions]: 0.05} for k, x in enumerate(names)
    }
    settings = {
        "backend": "serial",
        "model": "seir",
        "days": 90 * stretch,
        "regions": {"population": by_names(names, ages, rng.uniform(5e4, 2e5, (regions, 3)))},
        "mobility": {"matrix": links},
        "vaccine": {"efficacy": [0.5, 0.9], "interval": [14, 28]},
        "budget": {
            "first": 0,
            "last": 42 * stretch - 1,
            "weekly": True,
            "daily": 3000 * regions // stretch,
        },
        "objective": {"of": "infection", "measure": "total"},
        "optimizer": {"method": "gradient", "scenarios": "all"},
    }
    rates = {"beta": 0.3, "gamma": 0.2} | {f"alpha[{x}]": rng.uniform(0.25, 0.4) for x in names}
    table = {name: rng.lognormal(np.log(x / stretch), 0.05, scenarios) for name, x in rates.items()}
    raysched.load_study(settings, progress=False).optimize({"weight": np.ones(scenarios), **table})


def measure(name):
    one_core()
    plan(3, 1, 8)  # so that all code is loaded
    began = time.perf_counter()
    plan(*SIZES[name])
    print(f"{name}: {time.perf_counter() - began:.1f} s, {peak_memory() / 2**20:.0f} MB")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        for name in SIZES:
            subprocess.run([sys.executable, "-m", "scripts.benchmarks.growth", name], check=True)
