"""Rope and cloth states from RGB-D cameras."""
