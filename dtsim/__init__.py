"""A language and simulator for agents that decide by decision trees."""
