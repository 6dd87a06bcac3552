"""From YAML to a validated, resolved recipe."""
