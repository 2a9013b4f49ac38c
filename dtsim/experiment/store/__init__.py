"""Takes a run and writes its folder, and reads that back. A stop loses nothing, and every released format opens."""
