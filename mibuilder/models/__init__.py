"""The decoders, and scores of how much each training trial influences them."""
