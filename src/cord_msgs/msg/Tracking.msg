# Whether a state shows the object. Unless it is OK, the state's nodes mean nothing and may be empty.

uint8 OK=0
# It was tracked and no longer is, or the cameras went dark.
uint8 LOST=1
# It has not been found.
uint8 ABSENT=2
# What was found does not have the task's length or size.
uint8 WRONG_LENGTH=3

uint8 status
# For people, such as "found 0.52 m of rope, expected 0.80 m".
string detail
