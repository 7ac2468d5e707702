# Opens and closes jaws. Repeating a command changes nothing.

# The jaws start to move at stamp, or at once if it has passed.
std_msgs/Header header
# The arms' names in the station file.
string[] names
bool[] close
