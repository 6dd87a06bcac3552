"""The imagery sessions of the simulated Shin 2017 files."""

from tests.replicas._shin2017 import IMAGERY, write

__all__ = ["CHANNELS", "COUNTS", "write"]

CHANNELS = IMAGERY
COUNTS = dict.fromkeys(CHANNELS, 3)
