"""Writing a release without signals, from which `build --replay` rebuilds the dataset."""
