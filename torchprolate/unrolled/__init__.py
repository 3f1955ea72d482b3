"""The hybrid model with passes, each of which is a Gauss-Newton step and an image network.

The weights (`weights`) and the tables (`geometry`, `stage`) are kept apart, so that training can
change the rig at every step. `pipeline` runs a batch through them, and `model` is the public
module.

The constants of `stage`, `passes` and `network` belong to the weights: a change needs new weights
and a new format version. In training, the image's loss is the logarithm of its error, so that a
hopeless scene weighs no more than an easy one. The error bar's is the quantile loss, at the
network's pixels and at a random other size.
"""
