"""A recomputed table, and how each of its rows is judged."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Row:
    """Ours must be within `tolerance` of the "printed" or the "reference" value, as `judge` says.

    The tolerance is relative to that value, or to `scale` if that is larger.
    """

    quantity: str
    printed: float | None
    ours: float
    reference: float
    judge: str
    tolerance: float
    scale: float
    runs: int
    printed_runs: int | None
    note: str

    @property
    def holds(self) -> bool:
        target = self.printed if self.judge == "printed" else self.reference
        assert target is not None
        return bool(abs(self.ours - target) <= self.tolerance * max(abs(target), self.scale))


@dataclass(frozen=True)
class Plot:
    """Named curves over one axis."""

    title: str
    across: str
    x: Any
    curves: dict[str, Any]
    logarithmic: bool = False


@dataclass
class Table:
    """`reference` says where the independent values come from."""

    title: str
    reference: str
    rows: list[Row] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)

    def add(
        self,
        names: Sequence[str],
        printed: Sequence[float | None] | None,
        ours: Any,
        reference: Any,
        *,
        tolerance: float,
        runs: tuple[int, int | None],
        note: str = "",
        scale: float = 0.0,
    ) -> None:
        """Rows are judged by the printed value, unless there is none or a note says why not."""
        values = zip(names, printed or [None] * len(names), ours, reference, strict=True)
        for name, shown, value, truth in values:
            judge = "reference" if note or shown is None else "printed"
            row = Row(name, shown, float(value), float(truth), judge, tolerance, scale, *runs, note)
            self.rows.append(row)
