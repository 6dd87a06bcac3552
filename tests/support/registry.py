"""`mibuilder serve`'s application on a loopback port of its own, and small folders for it."""

import http.client
import json
import shutil
import sys
import threading
from contextlib import closing, contextmanager
from typing import NamedTuple

import pytest

import mibuilder
from mibuilder.core.files import sha256_of_file
from mibuilder.server.access import AccessCheck
from mibuilder.server.api import listen
from mibuilder.server.app import Server, create_app
from mibuilder.server.root import Root
from mibuilder.store.record import read_record, write_record
from tests.support.hub import Hub
from tests.support.lab import build, write_lab

SET = "/datasets/lab/set/resolve/main/"


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self):
        return json.loads(self.body)

    @property
    def refusal(self):
        return self.status, self.headers["X-Error-Code"]


class Registry:
    def __init__(self, root, port):
        self.root, self.port, self.url = root, port, f"http://127.0.0.1:{port}"

    def connect(self):
        return closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60))

    def ask(self, path, method="GET", body=None, **headers):
        """Send the path as it is written; other clients tidy it."""
        with self.connect() as connection:
            named = {name.replace("_", "-"): value for name, value in headers.items()}
            connection.request(method, path, body, named)
            reply = connection.getresponse()
            return Reply(reply.status, reply.headers, reply.read())

    def commit(self, id="lab/set"):
        return self.ask(f"/api/datasets/{id}").json()["sha"]

    def clients(self, home):
        """Return a way to run the real clients against this registry, and nothing else."""
        clients = Hub(home)
        clients.url = self.url
        return clients


@contextmanager
def serving(folder, token="", public_address=""):
    if sys.platform == "win32":
        pytest.skip("Windows cannot serve")
    root = Root(folder)
    server = Server(create_app(root, AccessCheck(token, public_address)), root.stopping)
    with listen("127.0.0.1", 0) as listener:
        registry = Registry(folder, listener.getsockname()[1])
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            registry.ask("/style.css")
            yield registry
        finally:
            server.should_exit = True
            thread.join()


def plant(folder, name, content):
    """Add a file to a dataset and to its record, as a build would."""
    record = read_record(folder)
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(content)
    record.outputs[name] = sha256_of_file(folder / name)
    write_record(folder, record)


def shard_of(folder):
    return read_record(folder).configs["default"]["train"][0]


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """A simulated lab, with a dataset and a checkpoint under `root`. Copy it before changing it."""
    folder = tmp_path_factory.mktemp("registry")
    recipe, cache = write_lab(folder), folder / "cache"
    build(recipe, folder / "root/lab/set", cache=cache, set=["version=1.0.0"])
    mibuilder.train(folder / "root/lab/set", "csp-lda", folder / "root/lab/decoder", cache=cache)
    return folder


@pytest.fixture(scope="module")
def _running(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("served") / "root") as registry:
        yield registry


@pytest.fixture
def registry(_running, built):
    """A registry with fresh copies of `lab/set`, its twin `lab/other`, and `lab/decoder`."""
    shutil.copytree(built / "root", _running.root)
    shutil.copytree(built / "root/lab/set", _running.root / "lab/other")
    yield _running
    shutil.rmtree(_running.root)
