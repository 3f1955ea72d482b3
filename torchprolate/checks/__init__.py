"""What the data say of themselves, and whether a finished fit can be trusted."""
