"""Growth, variability and knock-outs of metabolic models."""
