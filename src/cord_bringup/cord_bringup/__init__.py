"""The `cord` command and its reports."""
