"""Masks of the object."""
