"""Publishing datasets and checkpoints on the Hugging Face Hub."""
