"""Finding, reading and joining strain in the forms that people have it."""
