"""The decoders that `mibuilder train` offers, one module each, named as the model is."""
