"""What each command does."""

import contextlib
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import rbdo
from rbdo.cli.main import METHOD_SETTINGS
from rbdo.methods.catalogue import chosen
from rbdo.problems import CATALOGUE
from rbdo.results.outcome import Outcome
from rbdo.results.text import aligned


def run_list(arguments: Namespace) -> int:
    print(aligned([[name, text] for name, (_, text) in CATALOGUE.items()], indent=""))
    return 0


def run_analyze(arguments: Namespace) -> int:
    with _user_output_aside():
        problem = rbdo.load(arguments.problem)
        found = rbdo.analyze(problem, arguments.statistics, **_options(arguments, problem))
    return _finish(found, arguments)


def run_solve(arguments: Namespace) -> int:
    with _user_output_aside():
        problem = rbdo.load(arguments.problem)
        found = rbdo.solve(problem, driver=arguments.driver, **_options(arguments, problem))
    return _finish(found, arguments)


def run_reproduce(arguments: Namespace) -> int:
    from rbdo.cli.reproduce import reproduce

    return reproduce(arguments.names, Path(arguments.out))


def _user_output_aside() -> contextlib.AbstractContextManager[Any]:
    """Standard output is for the result, so whatever the model prints goes with the progress."""
    return contextlib.redirect_stdout(sys.stderr)


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _folder(arguments: Namespace) -> Path:
    return Path(arguments.out or f"{Path(arguments.problem).stem}_out")


def _options(arguments: Namespace, problem: "rbdo.Problem") -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in METHOD_SETTINGS}
    settings = {name: value for name, value in given.items() if value is not None}
    method = chosen(arguments.method, problem, **settings)
    return {"method": method, "seed": arguments.seed, "progress": _say}


def _finish(found: Outcome, arguments: Namespace) -> int:
    report = found.save(_folder(arguments))
    if arguments.json:
        sys.stdout.write(found.to_json())
    else:
        print(f"{found}\nReport: {report}")
    return 0 if found.status in ("optimal", "trusted", "unchecked") else 1
