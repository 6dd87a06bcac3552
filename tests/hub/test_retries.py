import threading
import traceback
from pathlib import Path

import pytest

from mibuilder import BuildError, InputError, MibuilderError
from mibuilder.hub.api import publish
from tests.support.hub import TOKEN
from tests.support.publishable import built

REQUESTS = ["/revision/", "/create", "/tree/", "/preupload/", "/batch", "PUT", "yaml", "/commit/"]
REQUESTS += ["/tag/"]


@pytest.mark.parametrize("status", [401, 403, 400])
@pytest.mark.parametrize("request_", REQUESTS)
def test_a_refusal_is_explained_at_once_without_the_token(hub, waits, caplog, request_, status):
    hub.fail(request_, status, times=99)
    with pytest.raises(MibuilderError, match=str(status)) as refusal:
        publish(built(), "lab/set")
    if status != 400:
        assert (refusal.type, "HF_TOKEN" in str(refusal.value)) == (InputError, True)
    assert TOKEN not in "".join(traceback.format_exception(refusal.value)) + caplog.text
    assert not waits


@pytest.mark.parametrize("request_", REQUESTS)
def test_too_many_requests_wait_as_long_as_the_hub_says(hub, waits, request_):
    hub.fail(request_, 429, headers={"RateLimit": '"api";r=0;t=137'})
    assert publish(built(), "lab/set").commit == hub.repo("lab/set").tags["v1.0.0"]
    assert waits in ([137], [138])  # where the client does the waiting, it adds a second


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({"Retry-After": "42", "RateLimit": '"api";r=480;t=250'}, [42, 42]),
        ({"Retry-After": "Thu, 01 Jan 2015 00:00:00 GMT"}, [1, 1]),
        ({"Retry-After": "soon"}, [1, 2]),
    ],
)
def test_retry_after_is_heeded_too(hub, waits, headers, expected):
    hub.fail("/commit/", 429, times=2, headers=headers)
    publish(built(), "lab/set")
    assert waits == expected


@pytest.mark.parametrize(
    ("sentence", "expected"),
    [
        ("Commits (320 per hour). You can retry this action in 44 minutes.", 2640),
        ("You can retry this action in less than a minute.", 60),
        ("You can retry this action in 0 minutes.", 60),
        ("You can retry this action in about 2 hours.", 7200),
        ("You have exceeded the rate limit for repository commits (128 per hour).", 3600),
    ],
)
def test_the_hubs_sentence_is_shown_and_heeded(hub, waits, caplog, sentence, expected):
    hub.fail("/commit/", 429, headers={"X-Error-Message": sentence})
    publish(built(), "lab/set")
    assert waits == [expected]
    assert sentence in caplog.text and TOKEN not in caplog.text


@pytest.mark.parametrize(
    ("headers", "said"),
    [
        ({"Retry-After": "86400"}, "86,400 s"),
        ({"X-Error-Message": "You can retry this action in 1 day."}, "in 1 day.*86,400 s"),
    ],
)
def test_a_wait_of_a_day_is_left_to_the_user(hub, waits, headers, said):
    hub.fail("/commit/", 429, headers=headers)
    with pytest.raises(BuildError, match=said):
        publish(built(), "lab/set")
    assert not waits


@pytest.mark.parametrize("request_", REQUESTS)
def test_a_dropped_connection_is_tried_again(hub, waits, request_):
    hub.fail(request_, "drop", times=2)
    assert publish(built(), "lab/set").commit == hub.repo("lab/set").tags["v1.0.0"]
    assert len(hub.repo("lab/set").history) == 2


def test_a_silent_connection_is_given_up_and_tried_again(hub, monkeypatch):
    retried = threading.Event()
    monkeypatch.setattr("mibuilder.hub.retries._SILENCE", 0.5)
    monkeypatch.setattr("time.sleep", lambda seconds: retried.set())
    hub.fail("/create", lambda: retried.wait(60))
    publish(built(), "lab/set")
    assert retried.is_set()


@pytest.mark.parametrize(
    ("token", "message"),
    [("", "no token"), ("hf_se\tcret", "characters"), ("hf_secret", "does not accept")],
)
def test_a_missing_or_wrong_token_is_the_users_to_mend(hub, monkeypatch, token, message):
    monkeypatch.setenv("HF_TOKEN", token)
    with pytest.raises(InputError, match=message) as refusal:
        publish(built(), "lab/set")
    assert "cret" not in "".join(traceback.format_exception(refusal.value))
    assert not hub.repos


def test_offline_mode_is_named_as_the_cause(hub, monkeypatch, waits):
    # Undone before the stand-in's own patch is, or later tests would find the client online.
    with monkeypatch.context() as patch, pytest.raises(InputError, match="HF_HUB_OFFLINE"):
        patch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
        publish(built(), "lab/set")
    assert not waits


def test_the_command_exits_with_2_then_1_then_0_and_keeps_the_token_nowhere(hub, tmp_path):
    def command():
        hurried = "import time; time.sleep = lambda seconds: None"
        return hub.run("publish", built(), "--repo", "lab/set", prelude=hurried)

    hub.fail("/create", 403)
    hub.fail("/tag/", "drop", times=6)
    results = [command(), command(), command()]
    assert [result.returncode for result in results] == [2, 1, 0]
    assert "0 files (0 bytes) added" in results[2].stdout
    output = "".join(result.stdout + result.stderr for result in results)
    assert TOKEN not in output and "Traceback" not in output
    kept = [path.read_bytes() for path in Path(tmp_path).rglob("*") if path.is_file()]
    assert TOKEN.encode() not in b"".join([*kept, *hub.repo("lab/set").files().values()])
