"""The parent of all node processes on Linux.

It loads a node's code once and forks, so nodes start fast and share memory. multiprocessing's
forkserver would do the same, but it is global to the user's program, outlives a testbed, and
imports the user's script again in every child.
"""

import asyncio
import contextlib
import gc
import os
import signal
import sys
import traceback
from collections.abc import Mapping, Sequence
from typing import NoReturn

from antenna_node.host import Host
from cophase.processes.children import end_with_parent
from cophase.processes.limits import allow_open_files
from cophase.processes.program import Program
from protocol.errors import InputError, RunError
from protocol.waiting import Waiters

assert sys.platform == "linux"

_REMEMBERED_EXITS = 4096


class ForkingParent:
    """Starts, kills, freezes and thaws node processes. It lives in a `Worker` of its own."""

    MAX_PROCESSES = 2_048
    START_S = 0.0  # the time that each needs to start, beyond what every node gets to join

    def __init__(self) -> None:
        # By pid, until they are reaped. None stands for a forked node host.
        self._children: dict[int, Program | None] = {}
        self._exit_codes: dict[int, int] = {}
        self._waiters = Waiters()
        asyncio.get_running_loop().add_signal_handler(signal.SIGCHLD, self._reap)

    async def start_hosts(self, hosts: Sequence[Host]) -> list[int]:
        """Run each host in a new process, and return their pids."""
        gc.collect()
        gc.freeze()  # or each child's collector would write to, and so copy, every shared page
        parent, pids = os.getpid(), []
        for host in hosts:
            try:
                pid = os.fork()
            except OSError as error:
                raise RunError(
                    f"cannot start a node process ({error.strerror}); try --nodes-per-process"
                ) from None
            if pid == 0:
                _run_host(host, parent)
            self._children[pid] = None
            pids.append(pid)
        return pids

    async def start_command(
        self, command: Sequence[str], environment: Mapping[str, str], folder: str
    ) -> int:
        """Run a user's own node, and return its pid."""
        program = Program(command, environment, folder, from_worker=True)
        self._children[program.pid] = program
        return program.pid

    async def kill(self, pid: int) -> None:
        """End a child without warning, and wait until it is gone."""
        self._signal(pid, signal.SIGKILL)
        await self._waiters.until(lambda: pid not in self._children)

    async def freeze(self, pid: int) -> None:
        """Suspend a child. For a node host, wait until it has stopped."""
        self._signal(pid, signal.SIGSTOP)
        if pid in self._children and not self._children[pid]:
            os.waitid(os.P_PID, pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)

    async def thaw(self, pid: int) -> None:
        """Let a frozen child run again."""
        self._signal(pid, signal.SIGCONT)

    async def adopt(self, pid: int) -> None:
        """Nothing is needed here: Linux ends even a frozen process with its parent."""

    async def first_exit(self, pids: Sequence[int]) -> tuple[int, int] | None:
        """The pid and exit code of one of these that has ended, or None if all still run."""
        ended = (pid for pid in pids if pid not in self._children)
        return next(((pid, self._exit_codes.get(pid, 1)) for pid in ended), None)

    def close(self) -> None:
        """Kill every child, and wait until all are gone."""
        for pid in self._children:
            self._signal(pid, signal.SIGKILL)
        for pid in self._children:
            os.waitpid(pid, 0)
        self._children.clear()

    def _signal(self, pid: int, number: int) -> None:
        # A child that has not been reaped still owns its pid, so this cannot hit another process.
        if pid in self._children:
            send = os.killpg if self._children[pid] else os.kill
            with contextlib.suppress(ProcessLookupError):
                send(pid, number)

    def _reap(self) -> None:
        look_only = os.WEXITED | os.WNOHANG | os.WNOWAIT
        while self._children and (ended := os.waitid(os.P_ALL, 0, look_only)):
            pid = ended.si_pid
            program = self._children.pop(pid)
            # A user's program may have left children of its own, which `kill` ends.
            self._exit_codes[pid] = (
                program.kill() if program else os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
            )
            if len(self._exit_codes) > _REMEMBERED_EXITS:
                del self._exit_codes[next(iter(self._exit_codes))]  # the oldest
        self._waiters.recheck()


def _run_host(host: Host, parent: int) -> NoReturn:
    """The whole life of a forked child. It first drops the parent's signal handlers and files."""
    try:
        end_with_parent(parent)
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGTERM, signal.SIGCHLD, signal.SIGINT):
            signal.signal(number, signal.SIG_DFL)
        os.closerange(3, 1024)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        allow_open_files(host.descriptors)
        host.run()
    except (InputError, RunError) as error:
        print(error, file=sys.stderr, flush=True)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
