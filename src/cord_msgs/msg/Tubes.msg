# A plan, and the boxes about it that hold the true nodes if it is certified.

# stamp is the time of the plan's first step.
std_msgs/Header header
# Seconds between steps.
float64 time_step
uint32 node_count
# Both are [step][node][x, y, z] in row-major order, in metres.
float64[] centers
float64[] half_widths
bool certified
