"""Takes what happens, and writes it to the log, a trace and the branch counts. That changes no result."""
