"""Takes a file of millions of rows, and gives its columns as arrays, by the same rules as any other table.

A column stays as bytes until it is wanted, and then each distinct text is decoded and parsed once.
"""
