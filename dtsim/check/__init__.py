"""Names, types, events and privacy.

Takes parsed files and gives a World of symbols and typed trees, with every error found in one pass.
If there is no error, lowering can take the result as it is.
"""
