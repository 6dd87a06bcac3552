"""Writers of simulated BrainVision, EEGLAB and GDF files, in the layouts that no library writes."""

import struct

import h5py
import numpy as np
from scipy.io import savemat

BINARY = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
GDF_TYPES = {3: "<i2", 5: "<i4", 16: "<f4", 17: "<f8", 279: "<i4"}


def write_vhdr(
    path,
    signal,
    rate,
    names,
    markers=(),
    kind="IEEE_FLOAT_32",
    orientation="MULTIPLEXED",
    common=(),
    more=(),
    order="<",
):
    """Write microvolts in steps of 0.1, with (type, name, sample from 0) markers."""
    path.parent.mkdir(parents=True, exist_ok=True)
    steps = np.rint(signal * 10)
    table = steps if orientation == "VECTORIZED" else steps.T
    if kind == "ASCII":
        np.savetxt(path.with_suffix(".eeg"), table, "%.1f")
        layout = ["DataFormat=ASCII", "[ASCII Infos]", "DecimalSymbol=.", "SkipLines=0"]
    else:
        path.with_suffix(".eeg").write_bytes(table.astype(order + BINARY[kind]).tobytes())
        layout = ["DataFormat=BINARY", "[Binary Infos]", f"BinaryFormat={kind}"]
        layout += ["UseBigEndianOrder=YES"] * (order == ">")
    header = [
        "Brain Vision Data Exchange Header File Version 1.0",
        "[Common Infos]",
        "Codepage=UTF-8",
        f"DataFile={path.stem}.eeg",
        f"MarkerFile={path.stem}.vmrk",
        f"DataOrientation={orientation}",
        f"NumberOfChannels={len(names)}",
        f"SamplingInterval={1e6 / rate}",
        *common,
        *layout,
        "[Channel Infos]",
        *(f"Ch{i}={name},,0.1,µV" for i, name in enumerate(names, start=1)),
        *more,
    ]
    marks = [
        "Brain Vision Data Exchange Marker File, Version 1.0",
        "[Marker Infos]",
        *(
            f"Mk{i}={kind},{name},{sample + 1},1,0"
            for i, (kind, name, sample) in enumerate([("New Segment", "", 0), *markers], start=1)
        ),
    ]
    path.write_text("\n".join(header) + "\n", encoding="utf-8")
    path.with_suffix(".vmrk").write_text("\n".join(marks) + "\n", encoding="utf-8")
    return path


def write_set(path, signal, rate, names, events=(), layout="one file", **fields):
    """Write (channels, samples) or (channels, samples, epochs) microvolts; events are dicts."""
    path.parent.mkdir(parents=True, exist_ok=True)
    eeg = {
        "data": signal.astype("f4"),
        "nbchan": float(len(signal)),
        "pnts": float(signal.shape[1]),
        "trials": float(signal.shape[2] if signal.ndim == 3 else 1),
        "srate": float(rate),
        "xmin": 0.0,
        "chanlocs": [{"labels": name} for name in names],
        "event": list(events),
    } | fields
    if "fdt" in layout:
        path.with_suffix(".fdt").write_bytes(signal.astype("<f4").tobytes("F"))
        eeg["data"] = path.with_suffix(".fdt").name
    if "7.3" in layout:
        _write_hdf5(path, eeg)
        return path
    eeg = {key: _structs(value) if isinstance(value, list) else value for key, value in eeg.items()}
    content = eeg if "variables" in layout else {"EEG": eeg}
    savemat(path, content, appendmat=False, do_compression="compressed" in layout)
    return path


def _structs(rows):
    if not rows:
        return np.zeros((0, 0))
    return np.array([tuple(row.values()) for row in rows], [(key, "O") for key in rows[0]])


def _write_hdf5(path, eeg):
    def put(group, name, value):
        if isinstance(value, str):
            item = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2"))
            item.attrs["MATLAB_class"] = np.bytes_("char")
        elif isinstance(value, list) and value:
            item = group.create_group(name)
            item.attrs["MATLAB_class"] = np.bytes_("struct")
            for key in value[0]:
                cells = [[put(refs, str(len(refs)), row[key]).ref] for row in value]
                item.create_dataset(key, data=cells, dtype=h5py.ref_dtype)
        elif not np.size(value):
            item = group.create_dataset(name, data=np.zeros(2, "u8"))
            item.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_empty=np.uint8(1))
        else:
            item = group.create_dataset(name, data=np.atleast_2d(value).T)
            item.attrs["MATLAB_class"] = np.bytes_("single" if item.dtype == "f4" else "double")
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        refs, group = file.create_group("#refs#"), file.create_group("EEG")
        group.attrs["MATLAB_class"] = np.bytes_("struct")
        for key, value in eeg.items():
            put(group, key, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_any_gdf(
    path, signal, rate, names, events=(), version=2.1, types=3, unit="uV", event_rate=None, tags=0
):
    """Write whole seconds in steps of 0.1, with (seconds, code, duration) events."""
    count, records, first = len(names), signal.shape[1] // rate, version < 1.9
    types, event_rate = np.broadcast_to(types, count), event_rate or rate

    def each(kind, value):
        return np.broadcast_to(value, count).astype(kind).tobytes()

    def samples(values, kind):
        data = np.rint(values * 10).astype(GDF_TYPES[kind])
        return (data.view("u1").reshape(-1, 4)[:, :3] if kind == 279 else data).tobytes()

    head = bytearray(b"GDF %.2f" % version).ljust(256, b"\0")
    blocks = count + 1 + tags
    struct.pack_into("<q" if first else "<H", head, 184, blocks * 256 if first else blocks)
    struct.pack_into("<qIII", head, 236, records, 1, 1, count)
    if version >= 2.21:
        struct.pack_into("<d", head, 244, 1.0)
    code = {"uV": 4275, "mV": 4274, "nV": 4276}.get(unit, 0)
    units = each("S8", unit.encode("latin-1")) if first else bytes(6 * count) + each("<u2", code)
    table = len(events).to_bytes(3, "little") + struct.pack("<f", event_rate)
    if version < 1.94:
        table = event_rate.to_bytes(3, "little") + struct.pack("<I", len(events))
    onsets, codes, lengths = np.reshape(events, (-1, 3)).T
    parts = [
        head,
        *(name.encode().ljust(16) for name in names),
        bytes(80 * count),
        units,
        *(each("<f8", limit) for limit in (-3000, 3000)),
        *(each("<i8" if first else "<f8", limit) for limit in (-30000, 30000)),
        bytes(80 * count),
        each("<u4", rate),
        each("<u4", types),
        bytes(32 * count + 256 * tags),
        *(
            samples(values[second * rate :][:rate], kind)
            for second in range(records)
            for values, kind in zip(signal, types, strict=True)
        ),
        b"\3" + table,
        np.rint(onsets * event_rate + 1).astype("<u4").tobytes(),
        codes.astype("<u2").tobytes(),
        bytes(2 * len(events)),
        np.rint(lengths * event_rate).astype("<u4").tobytes(),
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(parts))
    return path
