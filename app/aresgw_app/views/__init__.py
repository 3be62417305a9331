"""The widgets. They show the state, and know of no command."""
