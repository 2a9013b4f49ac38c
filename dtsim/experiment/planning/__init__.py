"""Takes a Request, and gives a Plan, or all errors at once. Nothing is read from a model's files after that."""
