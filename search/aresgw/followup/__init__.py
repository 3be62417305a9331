"""The second stage: a coherent matched filter checks and measures what the network proposes."""
