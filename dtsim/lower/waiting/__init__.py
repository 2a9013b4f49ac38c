"""Takes the steps that wait, and gives activities that the calendar resumes. A model that never waits gets none."""
