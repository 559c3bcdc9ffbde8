"""What each command does."""

import contextlib
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rbdo
from rbdo.cli.console import for_the_shell
from rbdo.cli.method_flags import METHOD_SETTINGS
from rbdo.errors import ProblemError, located, require_integer, write_cure
from rbdo.problems import CATALOGUE
from rbdo.results.text import aligned

if TYPE_CHECKING:
    from rbdo.results.outcome import Outcome

_WANTS_RUNS = 4


def run_list(arguments: Namespace) -> int:
    print(aligned([[name, text] for name, (_, text) in CATALOGUE.items()], indent=""))
    return 0


def run_new(arguments: Namespace) -> int:
    name = arguments.name
    path = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    try:
        with path.open("xb") as file:
            file.write(resources.files("rbdo.cli").joinpath("starter.toml").read_bytes())
    except OSError as error:
        cure = "Choose another name." if isinstance(error, FileExistsError) else write_cure(error)
        raise ProblemError(f"Cannot create {path}: {error.strerror}. {cure}") from None
    print(f"Wrote {path}. Next: {for_the_shell(['rbdo', 'solve', str(path)])}")
    return 0


def run_check(arguments: Namespace) -> int:
    from rbdo.cli.check import check

    with _loaded(arguments) as (problem, method):
        text = check(problem, method)
    print(text)
    return 0


def run_analyze(arguments: Namespace) -> int:
    from rbdo.cli.designs import design_at

    with _loaded(arguments) as (problem, method):
        design = design_at(arguments.at, problem)
        found = rbdo.analyze(problem, arguments.statistics, design, method, **_options(arguments))
    return _finish(found, arguments)


def run_solve(arguments: Namespace) -> int:
    with _loaded(arguments) as (problem, method):
        found = rbdo.solve(problem, method, **_search(arguments, problem), **_options(arguments))
    return _finish(found, arguments)


def run_front(arguments: Namespace) -> int:
    with _loaded(arguments) as (problem, method):
        found = rbdo.front(
            problem, method=method, **_search(arguments, problem), **_options(arguments)
        )
    return _finish(found, arguments)


def run_sweep(arguments: Namespace) -> int:
    import numpy as np

    from rbdo.components.sweeping import MAX_POINTS

    values = arguments.values
    if arguments.range:
        first, last, count = arguments.range
        require_integer("COUNT", int(count) if count.is_integer() else count, 2, MAX_POINTS)
        by_ratio = first * last > 0 and not 0.01 < last / first < 100
        values = (np.geomspace if by_ratio else np.linspace)(first, last, int(count))
    with _loaded(arguments) as (problem, method):
        names = [name for name, value in problem.parameters.items() if not np.ndim(value)]
        if arguments.parameter is None and len(names) > 1:
            raise ProblemError(f"Say which to vary with --parameter: {', '.join(names)}.")
        name = arguments.parameter or "".join(names)
        found = rbdo.sweep(problem, name, values, method, arguments.driver, **_options(arguments))
    return _finish(found, arguments)


def run_ask(arguments: Namespace) -> int:
    from rbdo.api.asking import sheet_path
    from rbdo.cli.designs import design_at

    with _loaded(arguments) as (problem, method):
        options, statistics = _question(arguments), arguments.statistics
        if arguments.at is not None:
            options["design"] = design_at(arguments.at, problem)
        elif problem.objective and not statistics:
            options |= _search(arguments, problem)
        found = rbdo.ask(
            problem, method=method, statistics=statistics, workbook=arguments.workbook, **options
        )
    if not isinstance(found, dict):
        return _finish(found, arguments)
    sheet = sheet_path(_folder(arguments), arguments.workbook)
    count = len(next(iter(found.values())))
    folder = ["--out", arguments.out] if arguments.out else []
    tell = for_the_shell(["rbdo", "tell", arguments.problem, str(sheet), *folder])
    print(
        f"{sheet} lists {count} run(s) to make. Fill in their responses, then: {tell}",
        file=sys.stderr if arguments.json else sys.stdout,
    )
    return _WANTS_RUNS


def run_tell(arguments: Namespace) -> int:
    with _user_output_aside():
        problem = rbdo.load(arguments.problem)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as doubts:
        told = rbdo.tell(problem, _folder(arguments), arguments.sheet, arguments.replace)
    for doubt in doubts:
        print(f"Warning: {doubt.message}", file=sys.stderr)
    failed = f", of which {told['failed']} failed" * bool(told["failed"])
    left = f"{told['open']} are still open: fill in their responses, and tell again."
    then = left if told["open"] else "None is open, so ask again."
    print(f"Stored {told['stored']} new run(s){failed}. {then}")
    if told["failed"]:
        print(
            "A failed run counts as a failure of the design, and leaves means and quantiles "
            "unconfirmed. If the design was not at fault, run it again and tell its responses, or "
            "write 'lost' in the column 'failed', and another run takes its place."
        )
    return 0


def run_report(arguments: Namespace) -> int:
    loaded = {name: rbdo.load_result(name) for name in arguments.folders}
    first = Path(arguments.folders[0])
    folder = Path(arguments.out or (first if first.is_dir() else first.parent))
    results = {name: found for name, found in loaded.items() if isinstance(found, rbdo.Result)}
    if len(loaded) == 1:
        print(rbdo.reports.write(loaded[arguments.folders[0]], folder, arguments.figures))
    elif len(results) < len(loaded):
        raise ProblemError(
            "Only results of solve have histories to overlay. Name the others alone."
        )
    else:
        print(rbdo.reports.write_overlay(results, folder, arguments.figures))
    if arguments.figures:
        print(folder / "figures")
    return 0


def run_reproduce(arguments: Namespace) -> int:
    from rbdo.cli.reproduce import reproduce

    return reproduce(arguments.names, Path(arguments.out))


@contextlib.contextmanager
def _loaded(arguments: Namespace) -> Iterator[tuple[Any, Any]]:
    """The problem and the method. Errors from here on name the problem's file."""
    from rbdo.methods.catalogue import chosen

    with _user_output_aside():
        problem = rbdo.load(arguments.problem)
        given = {name: getattr(arguments, name) for name in METHOD_SETTINGS}
        if _is_front(arguments, problem):
            del given["points"]
        with located(arguments.problem):
            settings = {name: value for name, value in given.items() if value is not None}
            yield problem, chosen(arguments.method, problem, **settings)


@contextlib.contextmanager
def _user_output_aside() -> Iterator[None]:
    """Standard output is for the result, so all that the model prints goes with the progress."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def _folder(arguments: Namespace) -> Path:
    return Path(arguments.out or f"{Path(arguments.problem).stem}_out")


def _options(arguments: Namespace) -> dict[str, Any]:
    options = {name: getattr(arguments, name) for name in ("resume", "retries", "on_failure")}
    workers = (
        int(arguments.workers) if arguments.workers.lstrip("-").isdecimal() else arguments.workers
    )
    return options | {"workers": workers} | _question(arguments)


def _is_front(arguments: Namespace, problem: Any) -> bool:
    """Then --points counts designs, and is no setting of the method."""
    is_asked = arguments.command == "ask" and not arguments.statistics and arguments.at is None
    return len(problem.objectives) > 1 and (is_asked or arguments.command == "front")


def _search(arguments: Namespace, problem: Any) -> dict[str, Any]:
    is_given = _is_front(arguments, problem) and arguments.points is not None
    points = {"points": arguments.points} if is_given else {}
    return {"driver": arguments.driver, "search": arguments.search, **points}


def _question(arguments: Namespace) -> dict[str, Any]:
    return {
        "seed": arguments.seed,
        "known": arguments.known,
        "out": _folder(arguments),
        "progress": True,
    }


def _finish(found: "Outcome", arguments: Namespace) -> int:
    if arguments.json:
        sys.stdout.write(found.to_json())
    else:
        print(f"{found}\nReport: {_folder(arguments) / 'report.html'}")
    return 0 if found.status in ("optimal", "trusted", "unchecked") else 1
