"""The fixed layer joined to a network that corrects its coefficients. No Lightning.

Both correctors are trained on the coefficient error, with Muon on the blocks and Adam elsewhere.
The layer is linear, so the cache holds each scene's coefficients with two samples of projected
noise, and every step mixes in fresh levels of them.

Zhou and Meng (arXiv 2604.13227) also put a rotation-equivariant network before the low-rank
inverse, acting on the data. We claim no priority for the idea.
"""
