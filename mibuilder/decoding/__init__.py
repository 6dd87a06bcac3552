"""Training decoders on a dataset folder, and using them on new recordings."""
