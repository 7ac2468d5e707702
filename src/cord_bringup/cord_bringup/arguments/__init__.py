"""Each module declares a family of commands in its `add_to`, and imports nothing slow."""
