"""Ways to compare simulated data with measured ones."""
