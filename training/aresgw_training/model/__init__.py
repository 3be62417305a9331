"""PyTorch modules from strain to log-odds, and their checkpoints."""
