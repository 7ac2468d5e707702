"""The solver node, and what every node of the graph shares: topics, conversions and start-up."""
