"""The commands and their options. Nothing heavy is imported until one of them runs."""

import argparse
import importlib
import os
import signal
import sys
from collections.abc import Sequence

import rbdo
from rbdo.cli.console import is_broken_pipe, prepare_streams
from rbdo.cli.method_flags import METHOD_SETTINGS
from rbdo.errors import ModelError, ProblemError

_EXIT_CODES = (
    "exit codes: 0 done and confirmed, 1 not confirmed, 2 bad input, 3 the model failed, "
    "4 ask wants runs"
)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="rbdo",
        description="Reliability-based and robust design with few runs of your model.",
        epilog=f"Try: rbdo solve ten-bar-truss. The {_EXIT_CODES}.",
    )
    top.add_argument("--version", action="version", version=f"rbdo {rbdo.__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")

    command("list", "show the packaged problems")
    command("new", "write a commented problem file to start from").add_argument("name")
    _add_problem(command("check", "validate a problem, run its model once, and estimate the cost"))
    analyze = command("analyze", "estimate statistics and their gradients at one design")
    _add_study(analyze)
    analyze.add_argument("statistics", nargs="*", help='formulas such as "mean(y)"')
    _add_at(analyze)
    solve = command("solve", "find the best design, and check it on the model")
    _add_study(solve, drives=True)
    _add_search(solve)
    front = command("front", "find designs along the trade-off between two objectives")
    _add_study(front, drives=True)
    _add_search(front)
    sweep = command("sweep", "solve for several values of one parameter, and plot the trade-off")
    _add_study(sweep, drives=True)
    sweep.add_argument("--parameter", metavar="NAME", help="which to vary (default: the only one)")
    values = sweep.add_mutually_exclusive_group(required=True)
    values.add_argument("--values", type=float, nargs="+", metavar="X", help="its values, in order")
    values.add_argument(
        "--range",
        type=float,
        nargs=3,
        metavar=("FROM", "TO", "COUNT"),
        help="evenly spaced values; by ratio if they span a factor of 100",
    )
    _add_by_hand(
        command("ask", "write the next runs of a manual model to a sheet, or finish the study"),
        command("tell", "store the runs of that sheet, with their responses filled in"),
    )
    report = command("report", "rebuild a report from a saved result, or overlay several")
    report.add_argument("folders", nargs="+", metavar="DIR")
    report.add_argument("--out", metavar="DIR", help="where to write (default: the first folder)")
    report.add_argument(
        "--figures",
        nargs="+",
        choices=("svg", "pdf", "png"),
        default=(),
        help="also export each figure",
    )
    reproduce = command("reproduce", "recompute the tables and curves of the four papers")
    reproduce.add_argument("names", nargs="*", metavar="NAME", help="examples (default: all)")
    reproduce.add_argument("--out", metavar="DIR", default="reproduce_out", help="output folder")
    return top


def _add_problem(command: argparse.ArgumentParser) -> None:
    command.add_argument("problem", help="a packaged name, a .toml file or a .py file")
    group = command.add_argument_group("method")
    group.add_argument(
        "--method", help="adaptive (default), pdd, rdd, hdmr, form, sorm, mpp, monte-carlo"
    )
    for name, (kind, text) in METHOD_SETTINGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, help=text)


def _add_at(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--at",
        action="append",
        metavar="DIR|NAME=VALUE",
        help="analyze a saved result's design, or typed values; repeat it to give several",
    )


def _add_search(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--search",
        choices=("local", "global"),
        default="local",
        help="near the start (default), or between all the bounds",
    )


def _add_by_hand(ask: argparse.ArgumentParser, tell: argparse.ArgumentParser) -> None:
    _add_question(ask, drives=True)
    _add_search(ask)
    ask.add_argument("statistics", nargs="*", help="formulas to analyze, in place of a solve")
    _add_at(ask)
    ask.add_argument("--workbook", action="store_true", help="write to_run.xlsx, not to_run.csv")
    tell.add_argument("problem", help="a .toml file or a .py file")
    tell.add_argument("sheet", help="to_run.csv or .xlsx, or a copy, with all or some responses")
    tell.add_argument("--out", metavar="DIR", help="the folder that ask used (default: NAME_out)")
    tell.add_argument("--replace", action="store_true", help="correct runs that were told before")


def _add_question(command: argparse.ArgumentParser, drives: bool) -> None:
    _add_problem(command)
    add = command.add_argument
    if drives:
        add("--driver", default="slsqp", help="slsqp (default) or feasible-directions")
    add("--seed", type=int, default=0, help="the same seed gives the same result")
    add("--out", metavar="DIR", help="output folder (default: NAME_out)")
    add("--json", action="store_true", help="print result.json and nothing else")
    add("--known", metavar="FILE", help="earlier runs to learn from: CSV, or BOOK.xlsx[#WORKSHEET]")


def _add_study(command: argparse.ArgumentParser, drives: bool = False) -> None:
    _add_question(command, drives)
    add = command.add_argument_group("runs of the model").add_argument
    add(
        "--workers", default="1", metavar="N", help="local processes, or a Dask scheduler's address"
    )
    add("--resume", action="store_true", help="use the runs stored in the output folder")
    add("--retries", type=int, default=0, metavar="N", help="how often to repeat a failed run")
    add(
        "--on-failure",
        choices=("stop", "count", "skip"),
        default="stop",
        help="stop at a failed run, count it as a failure of the design, or replace it",
    )


def _parsed(argv: Sequence[str] | None) -> argparse.Namespace:
    """Formulas may also follow a flag, where argparse takes them for strays."""
    arguments, rest = (top := parser()).parse_known_args(argv)
    if rest and (not hasattr(arguments, "statistics") or any(w.startswith("--") for w in rest)):
        top.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:
        arguments.statistics = [*arguments.statistics, *rest]
    return arguments


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    prepare_streams()
    arguments = _parsed(argv)
    # A queue system ends a job with SIGTERM. That stops a study as tidily as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        commands = importlib.import_module("rbdo.cli.commands")
        return getattr(commands, f"run_{arguments.command}")(arguments)
    except (ProblemError, ModelError) as error:
        print(f"rbdo: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, ProblemError) else 3
    except KeyboardInterrupt:
        print(
            "rbdo: interrupted. Stored runs are kept, and --resume goes on from them.",
            file=sys.stderr,
        )
        return 1
    except OSError as error:  # whatever read the output may have had enough
        if not is_broken_pipe(error):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)
