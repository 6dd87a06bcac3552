"""The figures of a build, as SVG, for its card and its report."""

from mibuilder.report.figures.figure import Figure

__all__ = ["Figure"]
