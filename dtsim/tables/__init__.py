"""The one reader of tables. It takes them as spreadsheets save them, and never guesses in silence."""
