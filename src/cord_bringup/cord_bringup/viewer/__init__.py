"""A run in the browser, live or replayed. It is served on localhost only."""
