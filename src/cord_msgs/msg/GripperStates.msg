# Every gripper, in the order of the station file's arms.

std_msgs/Header header
GripperState[] grippers
