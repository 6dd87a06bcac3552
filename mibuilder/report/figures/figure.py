"""A finished figure."""

from typing import NamedTuple


class Figure(NamedTuple):
    """`title` and `caption` are plain text. `svg` has no id or style, so it can be inlined."""

    name: str
    title: str
    caption: str
    svg: str

    @property
    def file(self) -> str:
        return f"figures/{self.name}.svg"
