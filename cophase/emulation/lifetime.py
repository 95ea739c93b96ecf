"""Ties a child process's life to its parent's."""

import ctypes
import os
import signal
import sys

_PR_SET_PDEATHSIG = 1
_libc = ctypes.CDLL(None) if sys.platform == "linux" else None

ONE_BLAS_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def end_with_parent(parent: int, ending: int = signal.SIGKILL) -> None:
    """Works even if the parent is killed or this process is frozen. Elsewhere than on Linux, closed pipes must do."""
    if _libc:
        _libc.prctl(_PR_SET_PDEATHSIG, int(ending))
    if os.getppid() != parent:
        os._exit(1)
