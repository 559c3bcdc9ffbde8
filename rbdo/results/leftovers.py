"""Remove the tables and figures of a folder's former result, which would pass for the new one's."""

import re
from contextlib import suppress
from pathlib import Path

from rbdo.results.runs import RUNS_FILE
from rbdo.results.stored import once_free

# A table is known by its heading too, since a file of the user's may have its name.
_HEADINGS = {
    "other_optima.csv": rb"optimum,status,objective",
    "history.csv": rb"iteration,runs,objective",
    "constraints.csv": rb"formula,value,error,limit,verdict",
    "estimates.csv": rb"formula,value,error,trusted",
    "sweep.csv": rb"[^,]*,status,runs,objective",
}
_FIGURE = re.compile(
    r"(tradeoff|picture|distributions|runs|check|fits|sensitivities|sobol|history|variables|path)"
    r"\.(svg|pdf|png)"
)


def leftovers(folder: Path) -> list[Path]:
    """The files that were made from the folder's `result.json`, but for its report and its runs."""
    if not (folder / "result.json").is_file():
        return []
    found = [folder / name for name, start in _HEADINGS.items() if _starts(folder / name, start)]
    found += [path for path in folder.glob("figures/*") if _FIGURE.fullmatch(path.name)]
    if folder / "sweep.csv" in found:
        for point in folder.glob("point-[1-9]*/"):
            if own := leftovers(point):
                found += [*own, *(point / n for n in (RUNS_FILE, "report.html", "result.json"))]
    return found


def remove_leftovers(folder: Path) -> None:
    for path in leftovers(folder):
        with suppress(OSError):
            once_free(path, path.unlink)
            for parent in path.relative_to(folder).parents[:-1]:
                (folder / parent).rmdir()  # which fails unless it is empty


def _starts(path: Path, heading: bytes) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return bool(re.match(heading, file.readline(1000)))
    return False
