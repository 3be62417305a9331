"""The aresgw-simulate and aresgw-train commands."""
