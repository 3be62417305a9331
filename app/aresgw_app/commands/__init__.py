"""What the user can ask for, from menus and keys."""
