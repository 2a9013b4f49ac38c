"""Takes a Plan, and gives a Run. How replications are cut into batches, and where they run, changes no bit."""
