"""The perception node, and the simulated cameras of the fake robot."""
