"""Reading a drawn figure back, as a person would: by its axes' labels."""

from xml.etree import ElementTree

import numpy as np

from mibuilder.report.figures.chart import PALETTE, RULE


class Drawn:
    def __init__(self, svg):
        self.root = ElementTree.fromstring(svg)
        self.caption = self.all("desc")[0].text
        self.words = [mark.text for mark in self.all("text")]

    @classmethod
    def of(cls, folder, name):
        return cls((folder / "figures" / f"{name}.svg").read_bytes())

    def all(self, tag, **equal):
        marks = self.root.findall(f"{{http://www.w3.org/2000/svg}}{tag}")
        return [m for m in marks if all(m.get(k.replace("_", "-")) == v for k, v in equal.items())]

    def at(self, word):
        """Return where a word stands."""
        (mark,) = (mark for mark in self.all("text") if mark.text == word)
        return float(mark.get("x")), float(mark.get("y"))

    def beside(self, word):
        """Return the other words on its line."""
        y = self.at(word)[1]
        marks = self.all("text")
        return [m.text for m in marks if abs(float(m.get("y")) - y) < 8 and m.text != word]

    def curve(self, colour, panel=0):
        """Return {x: y} in the axes' units, for a colour or its place in the palette."""
        grids = sorted({tuple(points(line)[:, 0]) for line in self.all("polyline", stroke=RULE)})
        left, right = grids[panel]
        across = [t for t in self._ticks("middle", "x") if left <= t[0] <= right]
        stroke = PALETTE[colour] if isinstance(colour, int) else colour
        lines = map(points, self.all("polyline", stroke=stroke, stroke_linejoin="round"))
        xs, ys = np.concatenate([line for line in lines if left <= line[0, 0] <= right]).T
        xs = np.polyval(np.polyfit(*np.transpose(across), 1), xs)
        ys = np.polyval(np.polyfit(*np.transpose(self._ticks("end", "y")), 1), ys)
        return dict(zip((np.round(xs * 4) / 4).tolist(), ys.tolist(), strict=True))

    def _ticks(self, anchor, axis):
        marks = self.all("text", text_anchor=anchor, font_size="12")
        return [(float(m.get(axis)), float(m.text.replace("\u2212", "-"))) for m in marks]


def points(line):
    return np.array([pair.split(",") for pair in line.get("points").split()], dtype=float)
