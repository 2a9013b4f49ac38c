"""Takes kinds and groups, and gives their living members in order of creation, or one by key, name or index."""
