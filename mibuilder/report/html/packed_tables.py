"""Tables in the compact form that the page's script reads."""

import base64
import json
import math
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

Value = str | float | None


class PageColumn:
    """A dictionary-encoded column: the distinct values, and each row's index into them."""

    def __init__(self, name: str, kind: str = "text", values: Iterable[Value] = ()) -> None:
        """`kind` is `text`, `count` or `number`."""
        self.name, self._kind = name, kind
        self._known: dict[Value, int] = {}
        self._codes: list[int] = []
        self.extend(values)

    def extend(self, values: Iterable[Value]) -> None:
        known = self._known
        plain = map(_plain, values) if self._kind == "number" else values
        self._codes += [known.setdefault(value, len(known)) for value in plain]

    def plain(self) -> dict[str, Any]:
        # Neighbouring rows are alike, so the differences between codes compress better than the
        # codes.
        steps = np.diff(self._codes, prepend=0).tolist()
        return {"name": self.name, "kind": self._kind, "values": list(self._known), "steps": steps}


def _plain(value: Value) -> Value:
    """Round to six digits. JSON lacks infinity, so use strings that JavaScript's `Number` reads."""
    if not isinstance(value, float):
        return value
    if math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return None if math.isnan(value) else float(f"{value:.6g}")


def pack(columns: Iterable[PageColumn], **facts: object) -> str:
    """Return the table as deflated JSON in base64, which needs no escaping in HTML."""
    content = {"columns": [column.plain() for column in columns], **facts}
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode())).decode()
