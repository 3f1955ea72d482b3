"""What the data alone say: their noise, the scatterer's size, and their transition matrix."""
