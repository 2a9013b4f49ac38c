"""The interpreter: the readable definition of the core, and the fallback where llvmlite cannot be loaded."""
