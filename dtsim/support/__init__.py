"""What every layer may use: errors, text, files, the cache and the platform.

It knows nothing of the language. Bad input here is a ModelError with its place, and never a traceback.
"""
