"""A driver for KUKA iiwa arms with Schunk grippers, and a fake robot."""
