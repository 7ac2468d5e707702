"""The comparison that `cord bench` makes."""
