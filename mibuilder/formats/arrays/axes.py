"""Working out which axis of an array is which. If the shape is ambiguous, ask the user."""

from collections.abc import Sequence
from itertools import permutations

from mibuilder.core.errors import BrokenRecording

_SHORTEST_SECONDS = 0.5
_FAR_LONGER = 2


def find_axes(
    shape: Sequence[int], given: Sequence[str] | None, rate: float, channels: int, labels: int
) -> tuple[str, ...]:
    """Name the axes. `channels` and `labels` count the known channel names and labels, or are 0."""
    if given:
        if len(given) != len(shape):
            raise BrokenRecording(
                "unclear_axes", f"its shape is {tuple(shape)}, but `axes` names {len(given)} axes"
            )
        orders = [tuple(given)]
    else:
        orders = list(permutations(("trials", "channels", "samples")[-len(shape) :]))
    sizes = {order: dict(zip(order, shape, strict=True)) for order in orders}
    if channels and not (orders := [o for o in orders if sizes[o]["channels"] == channels]):
        raise BrokenRecording(
            "wrong_channels",
            f"its shape is {tuple(shape)}, but there are {channels} channel names. List every "
            "channel under the source's `channels`, including those that are not EEG",
        )
    orders = [o for o in orders if sizes[o].get("trials") == labels] or orders
    orders = [o for o in orders if sizes[o]["samples"] >= _SHORTEST_SECONDS * rate] or orders
    if len({sizes[order].get("trials") for order in orders}) == 1:
        longer = [o for o in orders if sizes[o]["samples"] >= _FAR_LONGER * sizes[o]["channels"]]
        orders = longer or orders
    if len(orders) > 1:
        orders.sort(key=lambda order: -sizes[order]["samples"])
        lines = " or ".join(f"`axes: [{', '.join(order)}]`" for order in orders)
        raise BrokenRecording(
            "unclear_axes",
            f"its shape {tuple(shape)} can be read in several ways. Add {lines} to the source",
        )
    return orders[0]
