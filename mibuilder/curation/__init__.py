"""Curation steps, one module each. They compare trials, recordings or subjects after cleaning."""
