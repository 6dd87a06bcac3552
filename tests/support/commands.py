"""Running the `mibuilder` command in a process of its own."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress


@contextmanager
def started(*arguments, prelude=""):
    """Yield the running command, in its own process group. `prelude` is Python that runs first."""
    # A shell starts background jobs deaf to Ctrl-C, and their children would inherit that.
    hearing = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    program = f"{hearing}\n{prelude}\nfrom mibuilder.cli.main import main\nmain()"
    with subprocess.Popen(
        [sys.executable, "-c", program, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            if sys.platform == "win32":
                process.kill()
            else:
                # macOS refuses to signal a group of which only zombies are left.
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)


def finish(process):
    """Wait for the command, and for every process that shares its output."""
    stdout, stderr = process.communicate(timeout=120)
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def run(*arguments, prelude=""):
    with started(*arguments, prelude=prelude) as process:
        return finish(process)


def messages(result):
    """Return the lines of standard error that are not progress."""
    progress = ("Downloading: ", "Hashing: ", "Cleaning: ")
    return [line for line in result.stderr.splitlines() if not line.startswith(progress)]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "what the test waits for never happened"
        time.sleep(0.01)
