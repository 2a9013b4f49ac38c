"""Takes what replications gave, and answers questions in numbers and words, alike for a fresh run and a stored one."""
