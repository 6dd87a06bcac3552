"""Names for the array types."""

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]
"""Signal values, with time on the last axis."""

Matrix = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
