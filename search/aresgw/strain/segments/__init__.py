"""Files that list vetoed or good time."""
