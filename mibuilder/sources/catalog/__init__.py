"""The built-in sources, one module each, named as the source is."""
