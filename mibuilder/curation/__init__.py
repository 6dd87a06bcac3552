"""Decisions that need many recordings, one module for each step."""
