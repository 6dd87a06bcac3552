"""The cleaning steps, one module each, named as the step is."""
