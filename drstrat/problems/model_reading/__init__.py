"""From the keys `models` and `rows` of a continuous problem to its population."""
