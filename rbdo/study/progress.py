"""Tell the user how long a study takes, and what it is stuck on."""

import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from rbdo.errors import ProblemError
from rbdo.execution.evaluator import Evaluator
from rbdo.study.progress_report import ProgressReport

Listener = Callable[[str], None] | bool | None

_QUIET = 10.0  # seconds between lines within a batch, or a tenth of its time so far if that is more
_MOST_NAMED = 3
_WIDTH = 100


class Progress:
    """Gives lines to a `listener`. For True, it shows a live panel or writes to standard error.

    `rounds` counts the reports so far. `meanwhile` is called whenever the study waits for runs.
    """

    def __init__(self, listener: Listener) -> None:
        if not (listener is None or isinstance(listener, bool) or callable(listener)):
            raise ProblemError(f"progress is {listener!r}. Give True, or a function such as print.")
        self.meanwhile: Callable[[], None] = lambda: None
        self.latest, self.rounds = ProgressReport(), 0
        self._listener = listener
        self._panel: Callable[[str], None] | None = None
        self._started = self._said = self._batch_started = time.monotonic()
        self._done = self._running = self._batch = self._made = 0
        self._is_news = False
        self._ended_after = 0.0

    def say(self, line: str) -> None:
        if self._panel:
            self._panel(line)
        elif callable(self._listener):
            self._listener(line)
        elif self._listener:
            print(line, file=sys.stderr, flush=True)

    @contextmanager
    def shown(self, evaluator: Evaluator) -> Iterator[None]:
        """Follow the runs meanwhile: on a live panel, if one is wanted and has a place."""
        with ExitStack() as stack:
            stack.callback(setattr, evaluator, "on_run", evaluator.on_run)
            evaluator.on_run = self._on_run
            if self._listener is True and (_is_notebook() or _is_terminal(sys.stderr)):
                from rbdo.study.display import live_panel

                self._panel = stack.enter_context(live_panel(self.rows, _is_terminal(sys.stdout)))
                stack.callback(setattr, self, "_panel", None)
            yield

    def report(self, report: ProgressReport, evaluator: Evaluator) -> None:
        """A round's estimates are in. They are said as its runs start, unless all are stored."""
        self.latest, self.rounds, self._done = report, self.rounds + 1, evaluator.runs
        self._is_news = True
        if report.line:
            self.say(report.line)
        if not evaluator.reused:
            self.meanwhile()

    def say_latest(self) -> None:
        """For a study that pauses: a panel vanishes with it, and a log has not had this round."""
        self._say_rows(self._report_rows())

    def _say_rows(self, rows: list[tuple[str, str]]) -> None:
        for line in _lines(rows):
            self.say(line)

    def _on_run(self, done: int, running: int) -> None:
        now = time.monotonic()
        if running > self._running:
            self._batch, self._batch_started, self._ended_after = running, now, 0.0
        else:
            self._made += self._running - running
            self._ended_after = now - self._batch_started
        self._done, self._running = done, running
        is_due = now - self._said > max(_QUIET, (now - self._batch_started) / 10)
        if running and (self._is_news or is_due) and self._listener and not self._panel:
            self._say_rows(self.rows())
            self._said, self._is_news = now, False
        self.meanwhile()

    def rows(self) -> list[tuple[str, str]]:
        """All that there is to tell, each with a label."""
        return [
            ("runs", f"{self._done:,} done" + f", {self._running:,} running" * bool(self._running)),
            ("time", f"{duration(time.monotonic() - self._started)} spent{self._time_left()}"),
            *self._report_rows(),
        ]

    def _report_rows(self) -> list[tuple[str, str]]:
        report = self.latest
        found = [("objective", report.objective)] * bool(report.objective)
        found += [("not yet confirmed", str(one)) for one in report.unconfirmed[:_MOST_NAMED]]
        more = len(report.unconfirmed) - _MOST_NAMED
        return found + [("not yet confirmed", f"{more} more")] * (more > 0)

    def _time_left(self) -> str:
        """At the pace so far. Runs that were stored took no time, and do not count."""
        now, ended = time.monotonic(), self._batch - self._running
        if not (self._made and self._running):
            return ""
        pace = (self._batch_started + self._ended_after - self._started) / self._made
        waited = now - self._batch_started - self._ended_after
        in_batch = self._running * pace - waited
        if in_batch < 1:  # overdue, or not worth telling
            return ""
        if (wanted := self.latest.runs_wanted) is None:
            return f", about {duration(in_batch)} more for this batch"
        later = max(wanted - ended - self._running, 0) * pace
        return f", about {duration(in_batch + later)} left"


def _lines(rows: list[tuple[str, str]]) -> list[str]:
    """As few as hold them, none wider than a terminal."""
    found: list[str] = []
    for text in (f"{label}: {text}" for label, text in rows):
        if found and len(found[-1]) + len(text) + 2 <= _WIDTH:
            found[-1] += f"; {text}"
        else:
            indent = "  " * bool(found)
            found += textwrap.wrap(text, _WIDTH, initial_indent=indent, subsequent_indent="    ")
    return found


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min " * bool(minutes) + f"{rest} s"


def _is_terminal(stream: Any) -> bool:
    return bool(getattr(stream, "isatty", bool)())


def _is_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")
