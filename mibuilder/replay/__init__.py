"""`build --replay`: rebuild a published dataset from your own recordings and its decisions."""
