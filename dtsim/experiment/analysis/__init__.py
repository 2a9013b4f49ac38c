"""Takes arrays, and gives intervals, comparisons and verdicts on precision. It knows nothing of models or files."""
