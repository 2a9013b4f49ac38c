"""Takes a whole typed model, and tells what only that can show. It changes nothing, and is quiet on a sound one."""
