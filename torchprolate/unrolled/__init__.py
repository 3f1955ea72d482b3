"""The hybrid model with passes, each of which is a Gauss-Newton step and an image network."""
