"""The ways in which real homes differ from their descriptions. All ranges and weights in here are assumptions."""
