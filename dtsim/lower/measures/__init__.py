"""Takes observations, and gives statistics by group, name and key. Time averages are integrated exactly."""
