"""Hide the names in sources under a data use agreement, and encrypt what a replay needs.

A plain hash of a name such as `S2` can be reversed by guessing. So every key here is derived from
the SHA-256 of recordings, which only those who have the files can compute, and which a release
therefore never states.

The encrypted items are called boxes. Any usable recording of a subject decrypts a box with that
subject's key, and that key decrypts the subject's record. The keys of all subjects together decrypt
a last box with everything else.
"""

import hmac
import json
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from mibuilder.core.errors import InputError
from mibuilder.core.files import sha256_of_json
from mibuilder.core.records import Decision, Origin
from mibuilder.replay.subject_records import Decided, Files, SubjectRecord
from mibuilder.store.columns import LOCKED_BOXES
from mibuilder.store.parquet import TableWriter, read_rows

_DIGITS = 24
_BLOCK = 64  # bytes; boxes are padded so that their length does not reveal a name's length


class Keys:
    """The key of each subject under an agreement, and one key derived from all of them."""

    def __init__(self, records: Iterable[SubjectRecord], sources: Collection[str]) -> None:
        bound = [released for released in records if released.who.source in sources]
        self.own = {d.who: _key("subject", d.who, d.entries) for d in bound if _usable(d)}
        self.whole = _key("whole", Origin(""), sorted(key.hex() for key in self.own.values()))
        self.sources = sources

    def token(self, who: Origin, *names: str) -> str:
        """Return the keyed hash that replaces one of this subject's names in a release."""
        return _token(self.own.get(who, self.whole), *who, *names)

    def inputs(self, released: SubjectRecord) -> Files:
        """Return a subject's input hashes as a release states them."""
        return {
            self.token(released.who, "recording", file): self.token(released.who, "sha256", sha)
            for files in released.entries
            for file, sha in files.items()
        }

    def outputs(self, hashes: Mapping[str, str]) -> dict[str, str]:
        """Return the hashes of a dataset's Parquet files, each as a release states it."""
        return dict(sorted(self.output(name, sha) for name, sha in hashes.items()))

    def output(self, name: str, sha: str) -> tuple[str, str]:
        if not self.sources:
            return name, sha
        folder, _, file = name.rpartition("/")
        if folder:  # a shard holds signals, so its hash cannot be guessed
            return f"{folder}/{file.rpartition('-')[2]}", sha
        return file.removesuffix(".parquet").partition("-")[0], _token(self.whole, sha)


def write_locked(path: Path, decided: Decided, keys: Keys) -> None:
    if not keys.own:
        raise InputError(
            f"No recording of {', '.join(keys.sources)} is stored, so no key can be derived to "
            "hide its subjects' names. Remove this source from the recipe."
        )
    with TableWriter(path, LOCKED_BOXES) as table:
        for lock, box in sorted(dict(_boxes(decided, keys)).items()):
            table.add({"lock": lock, "box": box.hex()})


def unlock(path: Path, recipe: dict[str, Any], held: Iterable[tuple[Origin, Files]]) -> Decided:
    """Decrypt as much of a release as these (subject, files) entries give the keys for."""
    boxes = {row["lock"]: bytes.fromhex(row["box"]) for row in read_rows(path)}
    found = (_open(boxes, _entry_key(who, files)) for who, files in held)
    keys = sorted({key for key in found if key})
    contents = [*_open(boxes, _PUBLIC), *(_open(boxes, bytes.fromhex(key)) for key in keys)]
    last = _open(boxes, _key("whole", Origin(""), keys))
    records = {
        d.who: d for d in map(_subject_record, [*contents, *(last["dossiers"] if last else ())])
    }
    if not last:
        return Decided(recipe, records, None)
    for released in records.values():
        for place, decision in released.decisions.items():
            detail = last["details"].get(str(place), decision.detail)
            released.decisions[place] = decision._replace(detail=detail)
    return Decided(last["recipe"], records, [_decision(row) for row in last["planning"]])


def _boxes(decided: Decided, keys: Keys) -> Iterator[tuple[str, bytes]]:
    # In a pool, a decision about one source's subject may name a subject of another source.
    is_pool = len({who.source for who in decided.records}) > 1
    public, keyless, details = [], [], dict[int, str]()
    for who, released in decided.records.items():
        content = dict(vars(released))
        if is_pool:
            details |= {place: d.detail for place, d in released.decisions.items()}
            content["decisions"] = {p: d._replace(detail="") for p, d in released.decisions.items()}
        if who.source not in keys.sources:
            public.append(content)
        elif who not in keys.own:
            keyless.append(content)
        else:
            yield _box(keys.own[who], content)
            for files in _usable(released):
                yield _box(_entry_key(who, files), keys.own[who].hex())
    yield _box(_PUBLIC, public)
    rest = {"recipe": decided.recipe, "planning": decided.planning, "details": details}
    yield _box(keys.whole, rest | {"dossiers": keyless})


def _usable(released: SubjectRecord) -> list[Files]:
    """Return the entries that gave a signal. Others, such as empty files, have guessable hashes."""
    alone = len(released.entries) == 1 and released.stored
    return [f for f in released.entries if f and (alone or f.keys() & released.stored.keys())]


def _key(kind: str, who: Origin, secret: object) -> bytes:
    return bytes.fromhex(sha256_of_json([kind, who, secret]))


def _entry_key(who: Origin, files: Files) -> bytes:
    return _key("entry", who, sorted(files.values()))


_PUBLIC = _key("public", Origin(""), None)
"""The key for the records of a pool's other sources, which are not secret."""


@lru_cache(maxsize=256)  # consecutive rows of a table repeat most of their names
def _token(key: bytes, *names: str) -> str:
    return hmac.digest(key, json.dumps(names).encode(), "sha256").hex()[:_DIGITS]


def _box(key: bytes, content: object) -> tuple[str, bytes]:
    from cryptography.hazmat.primitives.ciphers.aead import AESSIV

    packed = zlib.compress(json.dumps(content).encode())
    padded = packed + bytes(-len(packed) % _BLOCK)
    # SIV needs no nonce, so the same dataset gives the same release.
    return _token(key, "lock"), AESSIV(hmac.digest(key, b"box", "sha512")).encrypt(padded, None)


def _open(boxes: Mapping[str, bytes], key: bytes) -> Any:
    from cryptography.hazmat.primitives.ciphers.aead import AESSIV

    if (box := boxes.get(_token(key, "lock"))) is None:
        return None
    return json.loads(
        zlib.decompress(AESSIV(hmac.digest(key, b"box", "sha512")).decrypt(box, None))
    )


def _subject_record(content: dict[str, Any]) -> SubjectRecord:
    decisions = {int(place): _decision(row) for place, row in content["decisions"].items()}
    return replace(SubjectRecord(**content), who=Origin(*content["who"]), decisions=decisions)


def _decision(row: list[Any]) -> Decision:
    return Decision(row[0], Origin(*row[1]), *row[2:])
