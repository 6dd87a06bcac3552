"""A real Dask scheduler and workers on loopback, and tasks to send to them."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from tests.support.commands import wait_until

ROOT = Path(__file__).parents[2]
_ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# Runs first in every process of the cluster, so that no default of Dask's can leave loopback.
LOOPBACK_ONLY = """
import sys
def _loopback_only(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto"):
        address = arguments[1]
        if isinstance(address, tuple) and address[0] != "127.0.0.1":
            raise RuntimeError(f"{event} {address}: tests use loopback only")
sys.addaudithook(_loopback_only)
"""


class LoopbackCluster:
    """Its processes work in a folder of their own, and log there."""

    def __init__(self, folder):
        self.folder, self.workers, self._started = folder, [], []
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def add_worker(self, prelude="", threads=1, nanny=False):
        """Start a worker. `prelude` is Python that runs first."""
        options = ("--nthreads", threads, "--nanny" if nanny else "--no-nanny")
        self.workers.append(self._start("worker", self.address, *options, prelude=prelude))
        return self.workers[-1]

    def keep(self, count):
        """Kill all but the oldest workers, start any that lack, and wait for them to join."""
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) > count:
            kill(self.workers.pop())
        while len(self.workers) < count:
            self.add_worker(threads=2)
        self.wait()

    def wait(self):
        from distributed import Client

        with Client(self.address, set_as_default=False) as client:
            wait_until(lambda: len(client.nthreads()) == len(self.workers))

    def close(self):
        for process in self._started:
            kill(process)

    def _start(self, *arguments, prelude=""):
        (home := self.folder / f"process-{len(self._started)}").mkdir()
        (home / "sitecustomize.py").write_text(LOOPBACK_ONLY + prelude)
        paths = [str(home), str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
        own = {"PYTHONPATH": os.pathsep.join(paths), "DASK_TEMPORARY_DIRECTORY": str(home)}
        with (home / "log").open("w") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *map(str, arguments), *_ON_LOOPBACK],
                cwd=home,
                env=os.environ | own | {"OPENBLAS_NUM_THREADS": "2"},
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._started.append(process)
        return process


def kill(process):
    if process.returncode is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def hiding(folder):
    """Return a prelude after which a folder seems not to be mounted."""
    return f"""
import io, os
def _hiding(real):
    def call(path, *args, **kwargs):
        if str(path).startswith({str(folder)!r}):
            raise FileNotFoundError(2, "No such file or directory", str(path))
        return real(path, *args, **kwargs)
    return call
os.stat, io.open = _hiding(os.stat), _hiding(io.open)
"""


def stalling(folder):
    """Return a prelude after which a worker holds a finished unit while `folder/hold` lasts."""
    return f"""
import os, time
def _stall(event, arguments):
    if event == "os.rename" and "/units/" in str(arguments[1]):
        open({str(folder)!r} + f"/stalled-{{os.getpid()}}", "a").write(".")
        while os.path.exists({str(folder / "hold")!r}):
            time.sleep(0.01)
sys.addaudithook(_stall)
"""


def timed_nap():
    start = time.monotonic()
    time.sleep(0.05)
    return os.getpid(), start, time.monotonic()
