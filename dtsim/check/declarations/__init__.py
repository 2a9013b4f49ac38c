"""Takes the sections of kinds, worlds and environments, and gives symbols. Their order does not matter."""
