"""Images beyond the band limit: sharpening, the data misfit, and nonlinear refinement."""
