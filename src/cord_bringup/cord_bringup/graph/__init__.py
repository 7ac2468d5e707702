"""The ROS 2 graph as a whole: which nodes it has, and how they are started and ended."""
