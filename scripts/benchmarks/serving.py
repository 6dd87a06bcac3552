"""Measure `mibuilder serve` on loopback against two plain static file servers.

Sixteen clients at once fetch whole files and ranges, and compare every byte with the disk. The
files are random bytes, listed by the record of a build of the simulated demo. The exit status is 1
if a byte is wrong, memory grows, or throughput is under half that of the faster plain server.
"""

import argparse
import http.client
import mmap
import multiprocessing
import os
import random
import re
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

import psutil

import mibuilder
from mibuilder.core.files import sha256_of_file
from mibuilder.store.record import read_record, write_record

CLIENTS = 16
MIB = 1 << 20
RANGE = 5 * MIB  # what the Hub's file system asks for at once when streaming
RANGES_EACH = 12
MOST_GROWTH = 16 * MIB
OURS = "mibuilder serve"


class Server(NamedTuple):
    process: psutil.Process
    port: int
    prefix: str


class Round(NamedTuple):
    bytes_a_second: float
    peak_memory: int


def write_repository(folder: Path, mebibytes: int) -> list[Path]:
    mibuilder.build("demo", folder, cache=folder.parents[2] / "cache", workers=1)
    record, files = read_record(folder), [folder / f"load-{n}.bin" for n in range(CLIENTS)]
    for file in files:
        with file.open("wb") as out:
            out.writelines(os.urandom(MIB) for _ in range(mebibytes))
        record.outputs[file.name] = sha256_of_file(file)
    write_record(folder, record)
    os.sync()
    return files


def run_static_files(listener: socket.socket, folder: Path) -> None:
    import uvicorn
    from starlette.staticfiles import StaticFiles

    config = uvicorn.Config(StaticFiles(directory=folder), lifespan="off", log_level="warning")
    uvicorn.Server(config).run([listener])


def run_sendfile(listener: socket.socket, folder: Path) -> None:
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            path = folder / Path(self.path).name
            asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            first, last = map(int, asked.groups()) if asked else (0, path.stat().st_size - 1)
            self.send_response_only(206 if asked else 200)
            self.send_header("Content-Length", str(last + 1 - first))
            self.end_headers()
            with path.open("rb") as file:
                self.connection.sendfile(file, first, last + 1 - first)

    server = ThreadingHTTPServer(listener.getsockname(), Handler, bind_and_activate=False)
    server.socket = listener
    server.serve_forever()


@contextmanager
def plain(run: Callable[[socket.socket, Path], None], folder: Path) -> Iterator[Server]:
    with socket.socket(proto=socket.IPPROTO_TCP) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.listen(128)
        process = multiprocessing.get_context("spawn").Process(target=run, args=(listener, folder))
        process.start()
        try:
            yield Server(psutil.Process(process.pid), listener.getsockname()[1], "/")
        finally:
            process.kill()
            process.join()


@contextmanager
def ours(root: Path) -> Iterator[Server]:
    command = [sys.executable, "-m", "mibuilder", "serve", str(root), "--port", "0"]
    variables = os.environ | {"MIBUILDER_SERVE_TOKEN": ""}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=variables) as process:
        try:
            port = int(process.stdout.readline().rpartition(":")[2])
            with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
                connection.request("HEAD", "/datasets/lab/load/resolve/main/README.md")
                commit = connection.getresponse().headers["X-Repo-Commit"]
            yield Server(psutil.Process(process.pid), port, f"/datasets/lab/load/resolve/{commit}/")
        finally:
            process.kill()


def fetch(server: Server, file: Path, in_ranges: bool) -> int:
    """Return how many bytes one client received, and exit if any differs from the file."""
    size, generator = file.stat().st_size, random.Random(file.name)
    starts = [generator.randrange(size - RANGE) for _ in range(RANGES_EACH)]
    spans = [(start, start + RANGE) for start in starts] if in_ranges else [(0, size)]
    with (
        closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=120)) as connection,
        file.open("rb") as source,
        mmap.mmap(source.fileno(), 0, access=mmap.ACCESS_READ) as truth,
    ):
        for start, stop in spans:
            headers = {"Range": f"bytes={start}-{stop - 1}"} if in_ranges else {}
            connection.request("GET", server.prefix + file.name, headers=headers)
            reply, offset = connection.getresponse(), start
            while chunk := reply.read(MIB // 4):
                if chunk != truth[offset : offset + len(chunk)]:
                    sys.exit(f"A wrong byte in {file.name} after {offset} (status {reply.status})")
                offset += len(chunk)
            if offset != stop:
                sys.exit(f"{file.name} ended at byte {offset}, not at {stop}")
    return sum(stop - start for start, stop in spans)


def measure(server: Server, files: list[Path], in_ranges: bool) -> Round:
    memory, done = [server.process.memory_info().rss], threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            memory.append(server.process.memory_info().rss)

    with ThreadPoolExecutor(CLIENTS + 1) as threads:
        threads.submit(watch)
        began = time.perf_counter()
        try:
            received = sum(threads.map(lambda file: fetch(server, file, in_ranges), files))
            return Round(received / (time.perf_counter() - began), max(memory))
        finally:
            done.set()


def compare(servers: dict[str, Server], files: list[Path], in_ranges: bool, rounds: int) -> bool:
    """Take the servers in turn, so that other work on the machine slows them alike."""
    results: dict[str, list[Round]] = {name: [] for name in servers}
    for _ in range(rounds):
        for name, server in servers.items():
            results[name].append(measure(server, files, in_ranges))
    speeds = {n: statistics.median(r.bytes_a_second for r in runs) for n, runs in results.items()}
    print("Ranges of 5 MiB" if in_ranges else "Whole files")
    for name, speed in speeds.items():
        print(f"  {name:22} {speed / 1e6:6,.0f} MB/s   ours / this {speeds[OURS] / speed:.2f}")
    peaks = [result.peak_memory for result in results[OURS]]
    print(f"  our peak memory by round, MB: {' '.join(f'{peak / 1e6:.0f}' for peak in peaks)}")
    is_flat = peaks[-1] - max(peaks[: (rounds + 1) // 2]) < MOST_GROWTH
    return is_flat and speeds[OURS] >= max(speeds.values()) / 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mebibytes", type=int, default=64, help="the size of each of 16 files")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    if options.mebibytes * MIB <= RANGE or options.rounds < 2:
        parser.error("give at least 6 mebibytes and 2 rounds")
    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "root"
        files = write_repository(folder := root / "lab" / "load", options.mebibytes)
        servers = {
            OURS: stack.enter_context(ours(root)),
            "Starlette StaticFiles": stack.enter_context(plain(run_static_files, folder)),
            "threads with sendfile": stack.enter_context(plain(run_sendfile, folder)),
        }
        time.sleep(2)  # the server hashes a file that is younger than this at every request
        print(f"{CLIENTS} clients, {CLIENTS} files of {options.mebibytes} MiB")
        print(f"Idle: {servers[OURS].process.memory_info().rss / 1e6:.0f} MB of memory")
        first = measure(servers[OURS], files, in_ranges=False)
        print(f"First fetch, which hashes each file: {first.bytes_a_second / 1e6:,.0f} MB/s")
        passed = [compare(servers, files, ranged, options.rounds) for ranged in (False, True)]
    print("Every byte was right.")
    if not all(passed):
        sys.exit("Memory grew, or throughput is under half that of a plain server.")


if __name__ == "__main__":
    main()
