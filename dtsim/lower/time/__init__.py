"""Takes events, creations and removals, and carries them out by time, then priority, then order of scheduling."""
