"""Takes typed expressions, steps and routines, and writes them in the core, with operands from left to right."""
