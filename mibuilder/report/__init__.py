"""What people read about a dataset."""
