"""What each step of a recipe is worth, measured on held-out subjects."""
