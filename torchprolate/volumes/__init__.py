"""Three dimensions: holograms of a volume, and the prolate layer on the ball.

The linear inverse spreads each view's cap of spatial frequencies onto a grid, weighted by the
density of samples there, so any turns and tilts will do. The fit's model sends the beam through the
volume slice by slice, and its adjoint is written out by hand to save memory. `consistency.py`
compares views along the arcs where their caps meet, which takes milliseconds for each guess of the
geometry.
"""
