"""Match the names that are asked for to the cells of a header."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache

from rbdo.errors import ProblemError, suggest
from rbdo.sheets.units import without_unit

PARAMETER = re.compile(r"(P\d+) - (.+)")
"""How ANSYS Workbench calls a column: P1 - force [N]."""


@lru_cache(maxsize=4096)
def bare_name(cell: str) -> str:
    """A header's cell without its unit, and without what exports put around a name."""
    text = _unmarked(cell).partition(" @ ")[0].rstrip("?:")  # COMSOL adds "@ t=0"
    return without_unit(found[2] if (found := PARAMETER.fullmatch(text)) else text)


def _unmarked(cell: str) -> str:
    return cell.lstrip("#%!/' ").rstrip("'")


def _packed(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", _unmarked(text)).split())


def _folded(text: str) -> str:
    return _packed(text).casefold()


def _words(text: str) -> str:
    return re.sub("[_-]", "", _folded(text))


def _parameter(cell: str) -> str:
    return found[1] if (found := PARAMETER.fullmatch(cell)) else cell


_Spelling = Callable[[str], str]
_MATCHES: tuple[tuple[_Spelling, _Spelling], ...] = (
    (str, str),
    (str, _packed),
    (bare_name, _packed),
    (str, _folded),
    (bare_name, _folded),
    (_parameter, _folded),
    (bare_name, _words),
)
"""From strict to lenient: the part of a cell to compare, and how to spell it and the name."""


def places_of(header: list[str], names: Sequence[str]) -> dict[str, int]:
    """Where each name stands. Case, blanks and units count only where they tell names apart."""
    found: dict[str, int] = {}
    for part, spelt in _MATCHES:
        free: dict[str, list[int]] = {}
        for place in sorted(set(range(len(header))) - set(found.values())):
            free.setdefault(spelt(part(header[place])), []).append(place)
        free.pop("", None)
        for name in names:
            if name not in found and spelt(name) in free:
                found[name] = free.pop(spelt(name))[0]
    return found


def require_columns(
    owner: str, header: list[str], places: dict[str, int], wanted: Sequence[str]
) -> None:
    if absent := [name for name in wanted if name not in places]:
        others = [cell for k, cell in enumerate(header) if cell and k not in places.values()]
        more = f", nor {len(absent) - 1} more that are needed" * (len(absent) > 1)
        cure = suggest(absent[0], [cell[:40] for cell in others]) if others else "Add it."
        raise ProblemError(f"{owner} has no column {absent[0]!r}{more}. {cure}")


def require_distinct(owner: str, header: list[str], places: dict[str, int]) -> None:
    """Refuse a name that another column could equally have, as force [N] beside force [kN]."""
    taken = set(places.values())
    spare = [cell for place, cell in enumerate(header) if place not in taken]
    bare = {_folded(bare_name(cell)): cell for cell in spare}
    for name, place in places.items():
        if header[place] in spare:
            raise ProblemError(f"{owner} has two columns {name!r}. Keep one.")
        if _folded(header[place]) != _folded(name) and (twin := bare.get(_folded(name))):
            raise ProblemError(
                f"{owner} has two columns for {name!r}: {header[place]!r} and {twin!r}. Keep one, "
                f"or call the right one just {name!r}."
            )
