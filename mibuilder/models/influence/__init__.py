"""How much each training trial matters to a model."""
