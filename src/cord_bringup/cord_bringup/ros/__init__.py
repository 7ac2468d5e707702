"""The nodes that need more than one package."""
