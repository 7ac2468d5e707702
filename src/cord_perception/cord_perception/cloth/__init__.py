"""A cloth's nodes from masks and depth."""
