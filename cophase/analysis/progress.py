"""How long work shows its progress: in a notebook, on a terminal, or in lines of text."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

Advance = Callable[[int], None]  # takes the number of draws or rounds that have just been done
_NOTEBOOK_UPDATE_S = 0.1


def progress_for_python(
    total: int, noun: str, is_wanted: bool | None
) -> AbstractContextManager[Advance]:
    """If `is_wanted` is None, only a notebook shows anything."""
    if is_wanted is not False and _is_in_a_notebook():
        return _notebook_bar(total, noun)
    if is_wanted:
        return terminal_progress(total, noun, lambda line: print(line, file=sys.stderr))
    return nullcontext(lambda count: None)


@contextmanager
def terminal_progress(total: int, noun: str, say: Callable[[str], None]) -> Iterator[Advance]:
    """A bar on a terminal, and otherwise a line to `say` at every tenth."""
    from rich.console import Console
    from rich.progress import Progress

    class ConsoleWithCursor(Console):
        def show_cursor(self, show: bool = True) -> bool:
            return False  # never hide it, or Ctrl-Z would leave the shell without one

    console = ConsoleWithCursor(stderr=True)
    bar = Progress(console=console, redirect_stdout=False)
    with bar if console.is_terminal else nullcontext():
        task = bar.add_task(f"{total:,} {noun}", total=total)

        def advance(count: int) -> None:
            bar.advance(task, count)
            done = int(bar.tasks[0].completed)
            if not console.is_terminal and 10 * done // total > 10 * (done - count) // total:
                say(f"{done:,} of {total:,} {noun}")

        yield advance


def _is_in_a_notebook() -> bool:
    ipython = sys.modules.get("IPython")  # a kernel has imported it already
    return bool(ipython and hasattr(ipython.get_ipython(), "kernel"))


@contextmanager
def _notebook_bar(total: int, noun: str) -> Iterator[Advance]:
    """One output that is updated in place. It is plain HTML, so it needs no widgets."""
    done, shown_at = 0, 0.0

    def content() -> dict[str, str]:
        text = f"{done:,} of {total:,} {noun}"
        bar = f'<progress value="{done}" max="{total}"></progress>'
        return {"text/plain": text, "text/html": f"{bar} {text}"}

    ipython: Any = sys.modules["IPython"]
    output = ipython.display.display(content(), raw=True, display_id=True)

    def advance(count: int) -> None:
        nonlocal done, shown_at
        done += count
        if done == total or time.monotonic() - shown_at > _NOTEBOOK_UPDATE_S:
            output.update(content(), raw=True)
            shown_at = time.monotonic()

    yield advance
