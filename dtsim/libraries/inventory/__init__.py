"""Multi-echelon inventory. It is written wholly in the language; this package makes it a library."""
