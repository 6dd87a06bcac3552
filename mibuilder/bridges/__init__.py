"""Bridges, which convert a dataset for scikit-learn, MNE, PyTorch, braindecode or MOABB."""
