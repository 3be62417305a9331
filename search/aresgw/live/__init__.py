"""Following folders that grow: a source and a sink around the usual scan and second stage."""
