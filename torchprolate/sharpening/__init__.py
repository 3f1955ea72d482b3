"""Edges beyond the band limit, from the coefficients alone."""
