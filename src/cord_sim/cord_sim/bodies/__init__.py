"""Deformable objects: their elements, masses and elastic energies."""
