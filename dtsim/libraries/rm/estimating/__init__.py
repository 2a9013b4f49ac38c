"""Takes past bookings and closures, and gives a table of segments. docs/estimating.md describes it."""
