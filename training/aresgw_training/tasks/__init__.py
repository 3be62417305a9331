"""What each scan mode trains on: its batches, loss and validation data."""
