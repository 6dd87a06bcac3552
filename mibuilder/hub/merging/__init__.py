"""Merging many small shards into a few large files during upload, without a copy on disk."""
