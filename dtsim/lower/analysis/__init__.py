"""Takes the typed model, and gives what is true of all of it, so that it pays only for what it uses."""
