"""Takes an expression or a tree in a scope, and gives it typed. A faulty part is UNKNOWN, and so is told once."""
