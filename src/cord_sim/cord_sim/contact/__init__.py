"""Where a body can touch the table, solids and itself, and the friction cones of those contacts."""
