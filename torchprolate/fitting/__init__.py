"""The fit of a full model to data: one problem, its replaceable parts, and the optimiser."""
