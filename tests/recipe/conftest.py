from pathlib import Path

import pytest

from tests.support.recordings import CAP, write_edf

EXAMPLE = """\
name: my-lab
version: 0.1.0
source:
  name: files
  path: recordings
  pattern: "{subject}/{session}_{run}.edf"
  labels: {T1: left_hand, T2: right_hand}
  mains: 50
  rename: {Channel 1: C3}
  license: cc-by-4.0
cleaning:
  - bandpass: {low: 8, high: 30}
  - resample: {rate: 250}
  - trials: {start: 0, duration: 4}
  - channels: {template: mi45}
  - align: {by: session}
curation:
  - drop: {sessions: {S2: [7]}}
  - screen_subjects: {min_accuracy: auto}
splits: {validation: 0.1, test: 0.2, seed: 0}
"""


@pytest.fixture
def example():
    """A recipe in a folder other than the working one, with three simulated subjects."""
    channels = ["Channel 1" if name == "C3" else name for name in CAP]
    for seed, name in enumerate(["S1/1_1", "S2/1_1", "S2/7_1", "S3/1_1"]):
        write_edf(Path(f"lab/recordings/{name}.edf"), channels=channels, seed=seed)
    (path := Path("lab/r.yaml")).write_text(EXAMPLE)
    return path
