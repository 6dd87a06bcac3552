"""The arithmetic sessions of the simulated Shin 2017 files."""

from tests.replicas._shin2017 import ARITHMETIC, write

__all__ = ["CHANNELS", "COUNTS", "write"]

CHANNELS = ARITHMETIC
COUNTS = dict.fromkeys(CHANNELS, 3)
