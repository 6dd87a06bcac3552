"""Where recordings come from: their facts, their files and how to read them."""
