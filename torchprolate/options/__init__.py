"""The options of `reconstruct` and `load`: one table, and what follows from it."""
