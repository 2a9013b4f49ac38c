"""Takes text, and gives a frozen syntax tree with source spans, or an error that says what to write.

Nothing outside it imports Lark.
"""
