"""Plan, run, cache and resume a build."""
