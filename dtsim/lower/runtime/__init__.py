"""Takes core values, and writes the checked operations on them: instances, lists, hashing, draws and faults."""
