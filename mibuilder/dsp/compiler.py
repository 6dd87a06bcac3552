"""Compiling the few loops that NumPy cannot do in one pass. Importing this loads numba."""

from collections.abc import Callable

import numba

# Sums keep their order, so the result does not depend on the width of the processor's vectors.
FAST_MATH = ("nnan", "nsz", "contract")


def compiled(function: Callable[..., None], any_order: bool = False) -> Callable[..., None]:
    """Keep the machine code on disk, or compile in each process if no folder can be written.

    `any_order` allows sums to be reordered. Use it only where rounding cannot affect the output.
    """
    options = {"fastmath": {*FAST_MATH, *["reassoc"] * any_order}, "error_model": "numpy"}
    kernel: Callable[..., None]
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        kernel = numba.njit(**options)(function)
    return kernel
