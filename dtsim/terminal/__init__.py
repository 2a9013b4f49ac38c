"""Takes results and diagnostics, and shows them to a command's user. Text stays text, and no name or number is cut."""
