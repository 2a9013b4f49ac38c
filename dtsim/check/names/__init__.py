"""Takes a path or a name, and gives the file, kind or event that it means, or a hint. A file is parsed once."""
