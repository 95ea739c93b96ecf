"""How a child process is set up: it exits when its parent does, and shares the cores well."""

import contextlib
import ctypes
import os
import signal
import sys
from typing import IO

_PR_SET_PDEATHSIG = 1
if sys.platform == "linux":
    _libc = ctypes.CDLL(None)

ONE_BLAS_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def module_command(module: str) -> list[str]:
    """The command that runs one of our modules in a new Python."""
    # With -P, a protocol.py in the user's folder cannot shadow ours.
    return [sys.executable, "-P", "-m", module]


def end_with_parent(parent: int, *, gently: bool = False) -> None:
    """On Linux, have this process get SIGKILL, or SIGTERM if `gently`, when `parent` exits.

    This works even if the parent is killed. Elsewhere it does nothing, and a child must notice that
    a pipe from its parent has closed.
    """
    if sys.platform == "linux":
        _libc.prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM if gently else signal.SIGKILL))
        if os.getppid() != parent:  # it exited before we asked
            os._exit(1)


def leave_interrupts_to_parent() -> None:
    """Ignore Ctrl-Break, so that the parent can end this process in good order.

    Windows sends it to every process of a console. Only Ctrl-C spares a child in its own group.
    """
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)


def take_standard_input() -> IO[bytes]:
    """The pipe from the parent. Standard input is empty from now on.

    On Windows, importing numpy hangs while another thread waits to read standard input.
    """
    pipe = os.fdopen(os.dup(0), "rb")
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return pipe


def prefer_throughput(wanted: bool = True) -> None:
    """Let this process finish a burst of messages before the processes that it wakes may run.

    Its children inherit the choice.
    """
    if sys.platform == "linux":
        policy = os.SCHED_BATCH if wanted else os.SCHED_OTHER
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, policy, os.sched_param(0))
