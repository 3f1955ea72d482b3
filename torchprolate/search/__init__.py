"""The fit of a full model: one driver, three engines, the starts, and the rival explanations."""
