"""Three dimensions: holograms of a volume, and the prolate layer on the ball."""
