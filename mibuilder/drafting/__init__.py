"""Looking through a folder of recordings, and drafting its recipe."""
