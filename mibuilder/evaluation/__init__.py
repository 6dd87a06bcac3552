"""Measure the effect of each step of a recipe on held-out accuracy."""
