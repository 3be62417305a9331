"""Looking at any time in any detector's strain. Nothing here needs a model or runs a network."""
