"""The record of a measurement, and what its data say of themselves before any image is made."""
