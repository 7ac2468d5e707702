"""A rope's nodes from masks and depth, or from the grippers alone."""
