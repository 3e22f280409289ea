"""What a command prints when it is done."""

from pathlib import Path

from raysched.phrases import counted
from raysched.report.results import Results
from raysched.report.terminal import say, show_table
from raysched.report.text import (
    allocation,
    ensemble_words,
    event_words,
    names,
    replay_words,
    response_replay_words,
    response_words,
    update_words,
    words,
)
from raysched.tables import Summary

_MOST_REGIONS = 10


def show_summary(summary: Summary, out: Path, command: str) -> None:
    plans = command in ("run", "update", "optimize", "evaluate")
    if "inference" in summary and command in ("run", "update", "infer", "forecast"):
        _posterior(summary)
    if "forecast" in summary and command == "forecast":
        say("\nForecast, over all regions; forecast.csv has each", "bold")
        show_table(["series", "for", "median", "90% interval"], words.forecast_rows(summary), 2)
        if "members" in summary["forecast"]:
            show_table(*ensemble_words.forecast_table(summary), 2)
        if summary["forecast"].get("events"):
            say("\nChances; chances.csv has each region and day", "bold")
            show_table(*event_words.forecast_table(summary), 3)
        if file := summary["forecast"].get("submission"):
            say(f"The file for the hub is {out / file}.")
    if command == "backtest":
        backtest = summary["backtest"]
        days = counted(backtest["origins"], "day")
        say(f"\nBacktest from {days}, on the {backtest['scale']} scale", "bold")
        show_table(words.SCORE_TITLES, words.backtest_rows(backtest))
        say(
            "WIS is the weighted interval score. A relative WIS below 1 is better than the rival's."
        )
        if backtest["tasks"]:
            show_table(*words.ratio_table(backtest))
            say(words.what_ratios_mean(backtest))
        say(words.backtest_totals(backtest))
        if backtest.get("events"):
            show_table(*event_words.backtest_table(summary))
            say(event_words.WHAT_SCORES_MEAN)
    results = Results(out, summary)
    if command == "replay" and results.is_response:
        say(f"\n{response_replay_words.verdict(summary)}\n", "bold")
        show_table(*response_replay_words.score_table(summary), 2)
        say(f"Ranges hold 90% of the fit's draws. {summary['replay']['assumes']}")
    elif command == "replay":
        say(f"\n{' '.join(replay_words.verdict(summary))}\n", "bold")
        header, rows = replay_words.score_table(summary)
        show_table(header[:-1], [row[:-1] for row in rows])
        say(f"Ranges hold 90% of the fit's draws. {summary['replay']['assumes']}")
    if (scenarios := summary.get("scenarios")) and (plans or command == "reduce"):
        error = scenarios["reduction_error_percent"]
        moved = (
            ""
            if error is None
            else f"; the reduction moves the objective by {round(error, 3) + 0.0:+.3f}%"
        )
        points = counted(scenarios["points"], "point")
        say(f"\nScenarios: {scenarios['count']:,}, from {points}{moved}", "bold")
    if "response" in summary and plans:
        _response(results, command == "update")
    elif "policies" in summary and plans:
        _doses(results)
        _comparison(results)
        if "regret" in summary:
            say(f"\n{ensemble_words.regret_verdict(summary)}", "bold")
            show_table(*ensemble_words.regret_table(summary))
            for paragraph in ensemble_words.who_goes_first(summary):
                say(paragraph)
    if command == "update" and not results.is_response:
        say(f"\n{update_words.shipment(summary)}", "bold")
        for subject, text in update_words.changes(summary):
            say(f"{subject}: {text}")
    for warning in summary["warnings"]:
        say(f"warning: {warning}", "yellow")
    say(f"\nResults are in {out}; open report.html there.")


def _posterior(summary: Summary) -> None:
    inference, checks = summary["inference"], ""
    if inference["rhat_max"]:
        checks = (
            f"; R-hat at most {inference['rhat_max']:.3f}, "
            f"effective sample size at least {inference['ess_min']:,.0f}"
        )
    whose = f" of the member {inference['member']}" if "member" in inference else ""
    say(f"\nPosterior{whose}: {counted(inference['draws'], 'draw')}{checks}", "bold")
    say(f"This is {words.what_was_sampled(inference)}.")
    rows, others = words.parameter_rows(summary)
    show_table(["parameter", "what it is", "mean", "90% interval"], rows, 2)
    if others:
        say(f"and {others:,} more in summary.json")


def _response(results: Results, is_update: bool) -> None:
    summary = results.summary
    say("")
    show_table(*response_words.policy_table(summary))
    say(f"All figures are on {summary['comparison']['scenarios']}.")
    if "members" in summary["response"]:
        say("\nIf only one of the models is right", "bold")
        show_table(*response_words.member_table(summary))
    say(f"\n{response_words.verdict(summary)}")
    for sentence in [response_words.expectation(results), *response_words.rounds(summary)]:
        say(sentence)
    for subject, text in response_words.news(summary) if is_update else ():
        say(f"{subject}: {text}")
    say(f"\n{response_words.order(summary)}", "bold")
    if summary["response"]["orders"]:
        show_table(*response_words.order_table(summary), 2)
    for sentence in [response_words.reserve(summary), *response_words.context(summary)]:
        say(sentence)
    say(f"\n{response_words.next_decision(summary)}", "bold")
    header, rows = response_words.trigger_table(summary, _MOST_REGIONS)
    if rows:
        show_table(header, rows)
        say("triggers.csv has every region.")


def _doses(results: Results) -> None:
    if order := allocation.order(results):
        say(f"\n{order}", "bold")
    for axis in ("group", "region"):
        shares = allocation.shares(results, axis)
        shown = shares[:_MOST_REGIONS] if axis == "region" else shares
        if len(shares) > 1:
            rows = [
                [x.name, f"{x.doses:,}", f"{x.per_100:.1f}", f"{x.pro_rata:,}", x.when]
                for x in shown
            ]
            show_table([axis, "doses", "per 100 people", "pro rata", "when"], rows)
        if len(shares) > len(shown):
            say(f"and {len(shares) - len(shown):,} more in the report")
    for paragraph in allocation.who_gets_little(results):
        say(paragraph)
    for sentence in words.campaign(results.summary):
        say(sentence)


def _comparison(results: Results) -> None:
    summary = results.summary
    say(f"\n{words.expectation(results)}", "bold")
    if verdict := words.verdict(summary):
        say(f"{verdict}\n", "bold")
    header = [
        "policy",
        names.objective(summary),
        "doses",
        "this plan lowers that by",
        "in 90% of futures",
        "chance that it is worse",
        "sampling error of the mean",
    ]
    rows = [list(row.values()) for row in words.comparison_rows(summary)]
    for row in rows:
        row[0] = "recommended" if row[0] == results.reference == "stochastic" else row[0]
    show_table(header, rows)
    say(f"Gains are on {summary['comparison']['scenarios']}.")
    if replacement := words.replacement(summary):
        say(replacement)
    if "vss" in summary:
        say(f"\nValue of the stochastic solution (VSS): {summary['vss']['percent']:.2f}%", "bold")
        say(summary["vss"]["words"])
