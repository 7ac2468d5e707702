"""One module for each command, with `execute(arguments)`, which returns whether it succeeded."""
