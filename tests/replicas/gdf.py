"""A writer of GDF 2 files with float32 samples, which MNE can read but not write."""

import struct

import numpy as np

NO_UNIT, MILLIVOLTS, MICROVOLTS = 0, 4274, 4275
_FLOAT32 = 16


def write_gdf(path, signal, rate, labels, events, unit=NO_UNIT):
    """Write whole seconds of (channels, samples) as they are, with (seconds, code) events."""
    count, records = len(labels), signal.shape[1] // rate

    def each(kind, value):
        return np.broadcast_to(value, count).astype(kind).tobytes()

    header = bytearray(256)
    header[:8] = b"GDF 2.10"
    struct.pack_into("<H", header, 184, count + 1)
    struct.pack_into("<qIIH", header, 236, records, 1, 1, count)
    parts = [
        header,
        *(label.encode().ljust(16) for label in labels),
        bytes(86 * count),
        each("<u2", unit),
        *(each("<f8", limit) for limit in (-1e6, 1e6, -1e6, 1e6)),  # physical, then digital
        bytes(68 * count),
        *(each("<f4", hertz) for hertz in (200, 0.01, 50)),
        each("<i4", rate),
        each("<i4", _FLOAT32),
        bytes(32 * count),
        signal.reshape(count, records, rate).swapaxes(0, 1).astype("<f4").tobytes(),
        b"\1" + len(events).to_bytes(3, "little") + struct.pack("<f", rate),
        np.array([round(onset * rate) + 1 for onset, _ in events], "<u4").tobytes(),
        np.array([code for _, code in events], "<u2").tobytes(),
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(parts))
    return path
