"""The commands and their options. Nothing heavy is imported until one of them runs."""

import argparse
import importlib
import io
import sys
from collections.abc import Sequence

from rbdo.errors import ModelError, ProblemError

METHOD_SETTINGS = {
    "variates": (int, "most inputs that interact (pdd, rdd)"),
    "order": (int, "polynomial order (pdd)"),
    "points": (int, "points along each input"),
    "estimator": (str, "auto, simulation or saddlepoint"),
    "samples": (int, "sample size of a simulation"),
    "tolerance": (float, "relative error that a check on the model accepts (default 0.05)"),
    "max_runs": (int, "most runs of the model to spend"),
}
_EXIT_CODES = "exit codes: 0 done and confirmed, 1 not confirmed, 2 bad input, 3 the model failed"


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="rbdo",
        description="Reliability-based and robust design with few runs of your model.",
        epilog=f"Try: rbdo solve ten-bar-truss. The {_EXIT_CODES}.",
    )
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")

    command("list", "show the packaged problems")
    analyze = command("analyze", "estimate statistics and their gradients at one design")
    _add_study_options(analyze)
    analyze.add_argument("statistics", nargs="*", help='formulas such as "mean(y)"')
    _add_study_options(command("solve", "find the best design, and check it on the model"), True)
    reproduce = command("reproduce", "recompute the tables and curves of the four papers")
    reproduce.add_argument("names", nargs="*", metavar="NAME", help="examples (default: all)")
    reproduce.add_argument("--out", metavar="DIR", default="reproduce_out", help="output folder")
    return top


def _add_study_options(command: argparse.ArgumentParser, drives: bool = False) -> None:
    command.add_argument("problem", help="a packaged name")
    command.add_argument(
        "--method", help="adaptive (default), pdd, rdd, hdmr, form, sorm, mpp or monte-carlo"
    )
    if drives:
        command.add_argument(
            "--driver", default="slsqp", help="slsqp (default) or feasible-directions"
        )
    command.add_argument("--seed", type=int, default=0, help="the same seed gives the same result")
    command.add_argument("--out", metavar="DIR", help="output folder (default: NAME_out)")
    command.add_argument("--json", action="store_true", help="print result.json and nothing else")
    settings = command.add_argument_group("method settings")
    for name, (kind, text) in METHOD_SETTINGS.items():
        settings.add_argument(f"--{name.replace('_', '-')}", type=kind, help=text)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    arguments = parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console may lack a letter of a user's name
    try:
        commands = importlib.import_module("rbdo.cli.commands")
        return getattr(commands, f"run_{arguments.command}")(arguments)
    except (ProblemError, ModelError) as error:
        print(f"rbdo: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, ProblemError) else 3
    except KeyboardInterrupt:
        print("rbdo: interrupted.", file=sys.stderr)
        return 1
