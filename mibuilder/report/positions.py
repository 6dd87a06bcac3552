"""The electrode positions in EEG-BIDS form: `electrodes.tsv` and `coordsystem.json`."""

import csv
import io
import json
from collections.abc import Sequence

from mibuilder.core.vocabulary.montage import electrode, head_frame, montage_points

ELECTRODES = "electrodes.tsv"
FRAME = "coordsystem.json"
ABOUT = (
    "Positions are in metres, on a template head (MNE's Colin27 10-05 montage), and were not "
    "measured on the subjects. The origin lies between the ears; x points to the right ear, y to "
    "the nasion and z up. A channel that is not a 10-05 site has n/a."
)


def position_files(channels: Sequence[str]) -> dict[str, bytes]:
    # MNE defines this montage's head frame by fsaverage's ears and nasion, which are in metres.
    average = montage_points("fsaverage_1005.tsv")
    landmarks = {name: 1000 * average[name] for name in ("LPA", "RPA", "Nz")}
    millimetres = head_frame(montage_points("colin27_1005.elc") | landmarks)
    table = io.StringIO()
    writer = csv.writer(table, delimiter="\t", lineterminator="\n")
    writer.writerow(["name", "x", "y", "z"])
    for name in channels:
        site = electrode(name)
        place = [f"{value / 1000:.5f}" for value in millimetres[site]] if site else ["n/a"] * 3
        writer.writerow([name, *place])
    frame = {
        "EEGCoordinateSystem": "CapTrak",
        "EEGCoordinateUnits": "m",
        "EEGCoordinateSystemDescription": ABOUT,
    }
    return {
        ELECTRODES: table.getvalue().encode(),
        FRAME: (json.dumps(frame, indent=1) + "\n").encode(),
    }
