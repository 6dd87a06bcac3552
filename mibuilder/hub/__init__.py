"""Publishing dataset folders and checkpoints, and serving them."""
