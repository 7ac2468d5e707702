"""System level synthesis for a linear time-varying system. Nothing here knows about rope or cloth.

Throughout, N is the horizon, n the size of the state and m that of the input. Arrays over time
hold inputs 0 to N−1 and states 1 to N, and carry a trailing axis of independent columns.
"""
