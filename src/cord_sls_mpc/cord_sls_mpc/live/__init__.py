"""A controller against a clock: late inputs, commands sent ahead, and jaws that take time.

This is the solver node without ROS. Times are whole nanoseconds on the robot's clock.
"""
