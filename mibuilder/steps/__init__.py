"""The cleaning steps. Each is in a module of the same name."""
