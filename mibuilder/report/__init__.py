"""Human-readable descriptions of a dataset: its summary, card, figures and HTML report."""
