"""The columns of each config, and Arrow tables of them."""

import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from mibuilder.core.records import Shape

Features = dict[str, dict[str, Any]]
"""Column types, in the form in which `datasets` keeps them in a Parquet file's metadata."""


def _value(dtype: str) -> dict[str, Any]:
    return {"dtype": dtype, "_type": "Value"}


def _list(feature: dict[str, Any]) -> dict[str, Any]:
    """Return a list type, under its old name `Sequence`.

    `datasets` 4 renamed it to `List` and reads both names, but versions 2 and 3 read only this one.
    """
    return {"feature": feature, "_type": "Sequence"}


_TEXT, _NUMBER = _value("string"), _value("float64")
_ORIGIN = dict.fromkeys(("source", "subject", "session", "run", "recording"), _TEXT)

MANIFEST: Features = {
    "level": _TEXT,
    **_ORIGIN,
    **dict.fromkeys(("id", "item", "action", "step", "reason", "detail"), _TEXT),
    "score": _NUMBER,
    "threshold": _NUMBER,
}
LOCKED_BOXES: Features = {"lock": _TEXT, "box": _TEXT}
ALIGNMENT: Features = {**_ORIGIN, **dict.fromkeys(("matrix", "inverse"), _list(_list(_NUMBER)))}


def trial_features(scores: Iterable[str]) -> Features:
    return {
        "id": _TEXT,
        **_ORIGIN,
        "onset": _NUMBER,
        **dict.fromkeys(("label_name", "split", "status", "step", "reason"), _TEXT),
        **dict.fromkeys(scores, _NUMBER),
    }


def signal_features(shape: Shape, classes: Sequence[str], columns: Iterable[str] = ()) -> Features:
    features = {
        "id": _TEXT,
        "eeg": {
            "shape": [len(shape.channels), shape.samples],
            "dtype": "float32",
            "_type": "Array2D",
        },
        "label": {"names": list(classes), "_type": "ClassLabel"},
        "label_name": _TEXT,
        **_ORIGIN,
        "onset": _NUMBER,
        "task_seconds": _value("float32"),
        "channels": _list(_TEXT),
        "rate": _value("float32"),
        "measured": _list(_value("bool")),
        **dict.fromkeys(columns, _NUMBER),
    }
    only_labelled = () if classes else ("label", "label_name", "task_seconds")
    return {name: feature for name, feature in features.items() if name not in only_labelled}


def arrow_schema(features: Features) -> pa.Schema:
    fields = [
        pa.field(name, _arrow_type(feature), metadata=_extension(feature))
        for name, feature in features.items()
    ]
    return pa.schema(fields, {"huggingface": json.dumps({"info": {"features": features}})})


def _extension(feature: dict[str, Any]) -> dict[str, str] | None:
    """Return the metadata that makes `datasets` read a column as an array, not as nested lists."""
    if feature["_type"] != "Array2D":
        return None
    return {
        "ARROW:extension:name": "datasets.features.features.Array2DExtensionType",
        "ARROW:extension:metadata": json.dumps([feature["shape"], feature["dtype"]]),
    }


def _arrow_type(feature: dict[str, Any]) -> pa.DataType:
    if feature["_type"] == "ClassLabel":
        return pa.int64()
    if "feature" in feature:
        return pa.list_(_arrow_type(feature["feature"]))
    plain = pa.type_for_alias(feature["dtype"])
    return pa.list_(pa.list_(plain)) if feature["_type"] == "Array2D" else plain


def table_of(
    schema: pa.Schema,
    rows: Sequence[Mapping[str, Any]],
    arrays: Mapping[str, np.ndarray] | None = None,
) -> pa.Table:
    """Return a table of `rows`, with further columns taken from `arrays` without copying.

    Each array is (rows, ...). The rows go through Arrow's JSON reader because `pyarrow.array`
    imports pandas, which is slow to load.
    """
    arrays = arrays or {}
    plain = _plain(pa.schema([field for field in schema if field.name not in arrays]), rows)
    columns = [_nested(arrays[name]) if name in arrays else plain[name] for name in schema.names]
    return pa.Table.from_arrays(columns, schema=schema)


def _plain(schema: pa.Schema, rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    try:
        lines = "\n".join(map(json.JSONEncoder(allow_nan=False).encode, rows)).encode()
    except ValueError:  # JSON has no NaN or infinity
        return pa.Table.from_pylist(list(rows), schema)
    return pyarrow.json.read_json(
        io.BytesIO(lines),
        pyarrow.json.ReadOptions(use_threads=False, block_size=len(lines) + 1),
        pyarrow.json.ParseOptions(schema, unexpected_field_behavior="ignore"),
    )


def _nested(values: np.ndarray) -> pa.Array:
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    array = pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), values.size, [None, buffer])
    for size in reversed(values.shape[1:]):
        count = len(array) // size
        offsets = pa.py_buffer(np.arange(count + 1, dtype=np.int32) * np.int32(size))
        array = pa.Array.from_buffers(
            pa.list_(array.type), count, [None, offsets], children=[array]
        )
    return array
