"""The cached files of a unit of work: recordings that are cleaned together."""
