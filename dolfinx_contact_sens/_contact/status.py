"""The status of a place in contact. The statuses of all nodes are the active set."""

OPEN = 0
STICK = 1
SLIP = 2
