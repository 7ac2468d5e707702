"""The driver node and the fake robot's node."""
