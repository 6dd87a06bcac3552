"""A read-only server with the parts of the Hugging Face Hub's protocol that clients need."""
