"""Takes values and gives the words that a program reads, and the other way round. No bit is lost."""
