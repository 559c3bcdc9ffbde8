"""A panel that `rich` keeps up to date, on a terminal or in a notebook."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

Rows = Callable[[], list[tuple[str, str]]]
Say = Callable[[str], None]

_PER_SECOND = 2


def live_panel(rows: Rows, owns_output: bool) -> AbstractContextManager[Say]:
    """Gives a function that writes a line beside the panel.

    If it `owns_output`, standard output goes to the same terminal, and is moved out of its way.
    """
    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    return _in_notebook(rows) if console.is_jupyter else _on_terminal(rows, console, owns_output)


def _panel(rows: Rows) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for row in rows():
        table.add_row(*map(Text, row))  # as Text, brackets are no markup
    return table


@contextmanager
def _on_terminal(rows: Rows, console: Console, owns_output: bool) -> Iterator[Say]:
    with Live(
        console=console,
        get_renderable=lambda: _panel(rows),
        refresh_per_second=_PER_SECOND,
        transient=True,
        redirect_stdout=owns_output,
    ):
        yield lambda line: console.print(Text(line), soft_wrap=True)


@contextmanager
def _in_notebook(rows: Rows) -> Iterator[Say]:
    """Live needs ipywidgets there, which a kernel may lack. A display handle needs nothing."""
    from IPython.display import display

    handle, ended = display(_panel(rows), display_id=True), threading.Event()

    def refresh() -> None:
        while not ended.wait(1 / _PER_SECOND):
            handle.update(_panel(rows))

    thread = threading.Thread(target=refresh, daemon=True)
    thread.start()
    try:
        yield print
    finally:
        ended.set()
        thread.join()
        handle.update({"text/plain": ""}, raw=True)
