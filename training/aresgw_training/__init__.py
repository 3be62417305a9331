"""Models, simulated data and the training loop."""
