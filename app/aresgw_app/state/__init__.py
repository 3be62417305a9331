"""What is open, and the background work that fills it. Nothing here knows of a widget."""
