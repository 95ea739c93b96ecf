"""A spawned node process. It reads its host from a pipe, and exits when that pipe closes."""

import os
import pickle
import sys
import threading
from typing import IO

from cophase.processes.children import leave_interrupts_to_parent, take_standard_input
from cophase.processes.limits import allow_open_files
from protocol.errors import InputError, RunError


def _main() -> None:
    leave_interrupts_to_parent()
    pipe = take_standard_input()
    try:
        host = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):  # the parent has already gone
        sys.exit(1)
    threading.Thread(target=_exit_at_end_of, args=[pipe], daemon=True).start()
    try:
        allow_open_files(host.descriptors)
        host.run()
    except (InputError, RunError) as error:
        sys.exit(str(error))


def _exit_at_end_of(pipe: IO[bytes]) -> None:
    os.read(pipe.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    _main()
