"""Pages that answer one question: the answer first, and then paragraphs, tables and charts.

`page` is the form that they share, `figures` writes their numbers, and each other module makes one command's page.
Call `plotting.load_matplotlib` before importing any of them.
"""
