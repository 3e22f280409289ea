"""The text of --help."""

_STUDY = "[STUDY.yaml] [key=value ...]"
_KEYS = """\
Common keys:
  experiment=NAME        a packaged study, in place of STUDY.yaml: seir_k3, quick, italy, ...
  out=DIR                the run folder (default: runs/NAME); a run that was cut off resumes there
  seed=N                 the root seed
  backend=ray|serial     ray.address=HOST:PORT joins a cluster; ray.actors=N limits its use
  inference=auto|ode|fgpgm|nlls, inference.draws=N, inference.chains=N
  scenarios.k=N|auto     points kept by the reduction; scenarios.path=FILE gives a finished set
  optimizer=hybrid|gradient|ga
  budget.daily=N, budget.cap=N
  response.lead=DAYS, response.ordered.path=FILE, budget.stock=N    in a study of campaigns

With -m, commas sweep: budget.daily=12000,24000 seed=1,2,3. docs/study.md lists every key.
--cfg job prints the settings, and runs nothing. --config-dir DIR adds groups of your own."""
_ALONE = "Without a study, this uses the one in `out`.\n\n" + _KEYS

# Each command's arguments, its purpose, and what its own help adds.
COMMANDS = {
    "run": (f"[-m] {_STUDY}", "every stage, from observations to a plan and its report", _KEYS),
    "update": (
        _STUDY,
        "take last week's run in `out` forward, with newer files",
        "update.doses.path=FILE names the doses that were really given, and update.max_move=0.2\n"
        "limits how far the plan may move. If the study sets data.last, move that on.\n" + _ALONE,
    ),
    "replay": (
        _STUDY,
        "plan a past campaign week by week, and score that in hindsight",
        "replay.doses.path=FILE names the doses that were really given, unless budget.locked has them.\n"
        "replay.every=DAYS sets the weeks. The default folder is runs/NAME-replay.\n" + _ALONE,
    ),
    "infer": (_STUDY, "fit the model to the data", _ALONE),
    "reduce": (_STUDY, "turn the posterior in `out` into weighted scenarios", _ALONE),
    "optimize": (_STUDY, "search for a plan on the scenarios in `out`, and score it", _ALONE),
    "evaluate": (_STUDY, "score the baselines, the plans in `out` and policy.path=FILE", _ALONE),
    "forecast": (
        _STUDY,
        "fit the model, and forecast each series as it would be reported",
        "forecast.periods=N sets how far ahead; inference=auto is the fast way.\n" + _ALONE,
    ),
    "backtest": (
        _STUDY,
        "forecast from past days, and score that against what was then reported",
        "Set backtest.first, backtest.last and perhaps backtest.every=DAYS.\n" + _ALONE,
    ),
    "report": ("out=DIR", "rebuild report.html and the figures of a run or a sweep", ""),
    "read": (
        "path=FILE date=COL value=COL [region=COL] [option=value ...]",
        "print a data file as it is understood",
        "Leave out `value` if each region has a column, and `date` too if each date has one.\n"
        "Options include where.COL=VALUE, sum=COL, cumulative=true, period=7, aggregate=7, day_first=true,\n"
        "decimal=comma, date=[YEAR,WEEK], weeks=mmwr, timezone=Europe/Berlin and, in place of\n"
        "`value` where a row is one case, count=true. docs/data.md lists them all.",
    ),
    "init": (
        "[--response] DIR",
        "write a small study to start from",
        "With --response, it decides where to hold campaigns in an outbreak, and when to hold the stock.",
    ),
    "code": (_STUDY, "print the kernel that is generated for a study's objective", ""),
}


def overview() -> str:
    lines = "\n".join(f"  {name:<10}{purpose}" for name, (_, purpose, _) in COMMANDS.items())
    return (
        "raysched turns epidemic case counts into a vaccine plan that holds up under uncertainty.\n\n"
        f"Usage: raysched COMMAND [arguments]\n\n{lines}\n\n"
        "Try `raysched run experiment=quick`, `raysched COMMAND --help` or `raysched --version`."
    )


def usage(command: str) -> str:
    arguments, purpose, more = COMMANDS[command]
    return f"Usage: raysched {command} {arguments}\n\n{purpose[0].upper()}{purpose[1:]}.\n\n{more}".strip()
