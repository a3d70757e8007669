"""When an episode opens, when its run began, and when it ends."""
