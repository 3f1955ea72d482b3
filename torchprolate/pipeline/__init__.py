"""From a measurement to a result: the settings, the choices, the verdict and streaming."""
