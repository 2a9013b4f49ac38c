"""Telling a slip of the keyboard from another word."""


def folded(word: str) -> str:
    """Without what people vary freely: case, spaces and underscores."""
    return "".join(word.casefold().split()).replace("_", "")


def one_edit_apart(first: str, second: str) -> bool:
    """Whether a letter was added, dropped or changed, or two were swapped. Another digit makes another word."""
    if abs(len(first) - len(second)) > 1 or first == second:
        return False
    differences = (n for n, (x, y) in enumerate(zip(first, second, strict=False)) if x != y)
    same = next(differences, min(len(first), len(second)))
    a, b = first[same:], second[same:]
    if list(filter(str.isdigit, a)) != list(filter(str.isdigit, b)):
        return False
    return a[1:] in (b, b[1:]) or a == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])


def is_a_slip(first: str, second: str) -> bool:
    """For labels, which often differ in one letter on purpose: `fifo` and `lifo`, `planA` and `planB`."""
    a, b = folded(first), folded(second)
    if a == b or a[:1] != b[:1]:
        return a == b
    if len(a) == len(b) and sorted(a) != sorted(b):
        return len(a) > 4 and a[-1] == b[-1] and one_edit_apart(a, b)
    return max(len(a), len(b)) > 3 and one_edit_apart(a, b)
