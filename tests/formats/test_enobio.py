import numpy as np
import pytest

import mibuilder
from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.readers import open_file
from tests.support.native_files import CUES, NAMES, RATE, assert_planted, build, place, planted


def save(sensors=0, names=NAMES):
    signal = planted()
    marker, numbers = np.zeros(signal.shape[1]), np.arange(signal.shape[1])
    marker[[onset * RATE for onset, _ in CUES]] = [code for _, code in CUES]
    others = np.full((sensors, len(marker)), 9810)
    rows = np.vstack([1000.0 * signal, others, marker, 1.5e12 + numbers * 1000 / RATE])
    np.savetxt(path := place("a.easy"), rows.T.round(), "%d", "\t")
    montage = "".join(f"\tChannel {i}: {name}\n" for i, name in enumerate(names, start=1))
    path.with_suffix(".info").write_text(
        f"Number of EEG channels: {len(NAMES)}\nEEG sampling rate: {RATE} Samples/second\n"
        f"EEG units: nV\nEEG montage:\n{montage}"
    )
    return path


@pytest.mark.parametrize("sensors", [0, 3])
def test_an_easy_file_is_drafted_and_built_by_its_info_file(sensors):
    path = save(sensors)
    assert "1 run" in str(mibuilder.init(path.parents[1], "draft.yaml"))
    assert_planted(build(".easy"))


def test_an_info_file_that_is_missing_or_does_not_fit_is_refused():
    path = save(names=[*NAMES, "F8"])
    with pytest.raises(BrokenRecording, match="one channel for each EEG column"):
        open_file(path, "fast")
    path.with_suffix(".info").unlink()
    with pytest.raises(BrokenRecording, match=r"no \.info file.*\.nedf"):
        open_file(path, "fast")
