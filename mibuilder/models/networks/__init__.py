"""What the networks share. `decoder` and `protocol` can be imported without torch."""
