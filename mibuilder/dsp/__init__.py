"""Array mathematics: no files, no recipes, no logging."""
