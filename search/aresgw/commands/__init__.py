"""The aresgw-run and aresgw-evaluate commands."""
