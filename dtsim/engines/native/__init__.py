"""The native engine: compiles the core with llvmlite, in process."""
