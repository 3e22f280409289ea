"""Run the paper's eleven experiments, and write the tables and figures of docs/paper.md.

Usage: python -m scripts.paper [OUT]     (default: runs/paper; a run that is cut off resumes)
"""

import json
import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import raysched
from raysched.arrays import generator
from raysched.context import Context, SerialBackend
from raysched.model.strata import ALL_REGIONS
from raysched.planning.feasible.rounding import in_whole_vials
from raysched.planning.problem import EpidemicSolver, Solver
from raysched.planning.scorer import Scorer
from raysched.planning.search.decisions import DailyDoses
from raysched.planning.search.genetic import evolve
from raysched.report.figures import colours, drawing
from raysched.report.results import Results
from raysched.report.text import words
from raysched.runs.store.files import Store
from raysched.scenarios.futures import Futures
from raysched.scenarios.reduction import reduce_draws
from raysched.scenarios.sets import with_grids
from raysched.tables import where
from scripts.benchmarks import read_study

ROOT = Path(__file__).parents[1]
PUBLISHED = json.loads((ROOT / "scripts" / "published.json").read_text())
SEEDS, SEARCHED, SCORED, TRACED = 5, 128, 16384, 1024
POLICIES = ("none", "nominal", "stochastic")


def results_of(out: Path, name: str) -> Results:
    run = raysched.open_run(out / f"experiment={name}")
    return Results(run.folder, run.summary)


def literal_ga(out: Path, name: str) -> dict:
    """The paper's GA on each seed, beside the default search's plans, all on the same scenarios."""
    threadpool_limits(1)
    results = results_of(out, name)
    study = read_study(name, optimizer={"method": "ga", "literal": True})
    problem = study.problem
    points = results.table("scenarios")
    weights, layout = points.pop("weight"), study.dynamics.unknowns.without_priors()
    mode = [results.summary["inference"]["parameters"][label]["mode"] for label in layout.labels]
    reduced = Futures(layout, np.column_stack([points[label] for label in layout.labels]), weights)
    sets = with_grids(reduced, study.grids, 0, np.array(mode))
    full, nominal, solver = sets.full, sets.nominal, Solver(**results.summary["solver"])
    scorer = Scorer(
        SerialBackend().pool,
        problem.simulation(full.layout, solver),
        full.sample(SCORED, generator(0, "score")),
        problem.objective.risk,
    )
    solve = EpidemicSolver(problem, full.layout)
    traced = full.resample(TRACED, generator(0, "trace")).points
    infectious = problem.dynamics.model.compartments.index("I")

    def figures(plan: np.ndarray) -> list[float]:
        """The mean of the peaks, and the peaks of the mean curves of the objective and of I."""
        epidemic = solve(plan, traced, solver.steps)
        curves = epidemic.objective, epidemic.states[:, :, infectious]
        return [scorer.score(plan[None])[0], *(x.mean(axis=0).sum(axis=-1).max() for x in curves)]

    def compute(checkpoints: object) -> dict:
        found: dict = {"history": [], "ga": {"nominal": [], "stochastic": []}, "default": {}}
        for seed in range(SEEDS):
            for policy, scenarios in (
                ("nominal", nominal),
                ("stochastic", full.sample(SEARCHED, generator(seed, "search"))),
            ):
                context = Context(SerialBackend(), seed)
                plans, history = evolve(
                    scorer.on(scenarios),
                    DailyDoses(problem.constraints),
                    np.zeros(0),
                    study.settings.optimizer,
                    "",
                    context,
                )
                found["ga"][policy].append(figures(in_whole_vials(problem.constraints, plans[0])))
            found["history"].append(history)
        for policy in POLICIES:
            doses = where(results.table("policies"), policy=policy)["doses"]
            found["default"][policy] = figures(doses.reshape(problem.no_doses.shape).astype(float))
        return found

    return (
        Store(out / ".raysched")
        .get("literal", results.summary["stages"]["evaluate"]["key"], dict, compute)
        .result
    )


def tables(found: dict, out: Path) -> str:
    def table(header: str, rows: list[list[str]]) -> str:
        cells = header.split(" | ")
        return "\n".join(
            f"| {' | '.join(row)} |" for row in [cells, ["---", *["--:"] * (len(cells) - 1)], *rows]
        )

    def joined(values: list[float]) -> str:
        return " / ".join(f"{value:,.0f}" for value in values)

    peaks, means = [], []
    for name, own in found.items():
        ga = {p: np.array(x) for p, x in own["ga"].items()}
        default = own["default"]
        for quantity, published in PUBLISHED[name].items():
            column = 2 if quantity == "peak_I" else 1
            literal = [x[:, column].mean() for x in ga.values()]
            ours = [default[p][column] for p in POLICIES]
            peaks.append(
                [
                    f"{name}, {quantity[-1]}",
                    joined(list(published.values())),
                    joined(literal),
                    joined(ours),
                ]
            )
        published = list(PUBLISHED[name].values())[-1]
        vss = 100 * (1 - ga["stochastic"][:, 0] / ga["nominal"][:, 0])
        means.append([
            name,
            f"{default['none'][0]:,.0f}",
            joined([x[:, 0].mean() for x in ga.values()]),
            joined([default[p][0] for p in POLICIES[1:]]),
            f"{100 * (1 - published['stochastic'] / published['nominal']):.1f}%",
            f"{vss.mean():.1f} ± {vss.std(ddof=1):.1f}%",
            f"{results_of(out, name).summary['vss']['percent']:.2f}%",
        ])  # fmt: skip
    return "\n\n".join([
        "### The peak of the mean curve",
        table("Experiment | Published: none / nominal / stochastic | Literal GA: nominal / stochastic | Default search: none / nominal / stochastic", peaks),
        "### The mean of the peaks, and the VSS",
        table("Experiment | No doses | Literal GA: nominal / stochastic | Default search: nominal / stochastic | Published VSS | Literal GA's VSS | Default's VSS", means),
    ])  # fmt: skip


def save(figure: Figure, name: str) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))
    figure.savefig(ROOT / "docs" / "figures" / f"{name}.png", dpi=100)


def draw_marginals(results: Results) -> None:
    table = results.table("posterior")
    names = list(results.summary["inference"]["parameters"])
    draws = np.column_stack([table[name] for name in names])
    figure = Figure((9.5, 3), layout="constrained")
    sets = {
        k: reduce_draws(draws, k, "kmeans", generator(0, "reduce"))
        for k in (5000, 15000, 30000, 50000)
    }
    for axes, (j, name) in zip(figure.subplots(1, len(names)), enumerate(names), strict=True):
        heights, edges = np.histogram(draws[:, j], 40, density=True)
        axes.stairs(heights, edges, fill=True, color="#cccccc", label="300,000 draws")
        for (k, (points, weights)), color in zip(sets.items(), colours.PALETTE, strict=False):
            axes.stairs(
                np.histogram(points[:, j], edges, weights=weights, density=True)[0],
                edges,
                color=color,
                label=f"k = {k:,}",
            )
        drawing.label(axes, name, "a day", "density (days)")
    save(figure, "paper_marginals")


def draw_curves(results: Results, quantities: dict[str, str], name: str) -> None:
    table = results.table("curves")
    regions = [ALL_REGIONS, *results.summary["study"]["regions"]]
    figure = Figure((9.5, 1.9 * len(quantities) + 0.4), layout="constrained")
    for row, (quantity, title) in zip(
        figure.subplots(len(quantities), len(regions)), quantities.items(), strict=True
    ):
        for axes, region in zip(row, regions, strict=True):
            for policy in ("none", "pro_rata", "stochastic", "nominal"):
                own = where(table, quantity=quantity, region=region, policy=policy)
                axes.plot(
                    own["day"],
                    own["mean"],
                    label=words.POLICIES[policy],
                    **drawing.POLICY_STYLES[policy],
                )
            drawing.label(
                axes, f"{title}, {region.strip('()')}", "day", "people" * (axes is row[0]), 3
            )
    save(figure, name)


def draw_convergence(found: dict) -> None:
    figure = Figure((9.5, 3), layout="constrained")
    for axes, name in zip(figure.subplots(1, 3), ("seir_k3", "seir_k4", "sepihr_k4"), strict=True):
        histories = np.array(found[name]["history"])
        generations = np.arange(1, histories.shape[1] + 1)
        axes.plot(
            generations, histories.mean(axis=0), color=colours.BLUE, label=f"mean of {SEEDS} seeds"
        )
        axes.fill_between(
            generations,
            histories.min(axis=0),
            histories.max(axis=0),
            color=colours.BLUE,
            alpha=0.2,
            label="their range",
        )
        axes.axhline(
            found[name]["default"]["stochastic"][0],
            color=colours.ORANGE,
            linestyle="--",
            label="default search",
        )
        drawing.label(axes, name, "generation", "expected peak (people)")
    save(figure, "paper_convergence")


def main(out: Path) -> None:
    command = [
        sys.executable,
        "-m",
        "raysched",
        "run",
        "-m",
        f"experiment={','.join(PUBLISHED)}",
        f"out={out}",
    ]
    subprocess.run(command, check=True)
    with ProcessPoolExecutor() as workers:
        found = dict(
            zip(PUBLISHED, workers.map(literal_ga, [out] * len(PUBLISHED), PUBLISHED), strict=True)
        )
    (ROOT / "docs" / "figures").mkdir(exist_ok=True)
    with drawing.styled():
        draw_marginals(results_of(out, "seir_k3"))
        draw_curves(results_of(out, "seir_k3"), {"I": "I", "M": "Immune"}, "paper_seir")
        draw_curves(
            results_of(out, "sepihr_k4"), {"I": "I", "H": "H", "M": "Immune"}, "paper_sepihr"
        )
        draw_convergence(found)
    page = ROOT / "docs" / "paper.md"
    text = f"<!-- tables -->\n{tables(found, out)}\n<!-- end -->"
    page.write_text(
        re.sub(r"<!-- tables -->.*<!-- end -->", text, page.read_text(), flags=re.DOTALL)
    )


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "runs/paper"))
