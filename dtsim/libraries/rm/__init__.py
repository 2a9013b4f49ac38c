"""Revenue management. Takes a folder of tables, and gives controls, from what the simulator reports of it."""
