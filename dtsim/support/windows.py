"""Command lines on Windows, where there are two shells, and a program splits its own arguments."""

import glob
import os
import re
from collections.abc import Sequence

_PLAIN = re.compile(r"[\w./\\:=+-]+")
# What cmd and PowerShell do not read alike between double quotes. PowerShell takes curly quotes for straight ones.
_DISPUTED = re.compile('["$`\u201c-\u201e]|\\\\$')
_SINGLE_QUOTE = re.compile("['\u2018-\u201b]")


def command_line(words: Sequence[str]) -> str:
    """One line for both shells if there is one, and otherwise for the shell that seems to be in use."""
    special = [word for word in words if not _PLAIN.fullmatch(word)]
    # cmd reads what lies between two percent signs as a variable, in quotes or not.
    if "".join(special).count("%") < 2 and not any(map(_DISPUTED.search, special)):
        return " ".join(f'"{word}"' if word in special else word for word in words)
    # cmd sets PROMPT, and PowerShell does not.
    quote = _for_cmd if "PROMPT" in os.environ else _for_powershell
    return " ".join(quote(word) if word in special else word for word in words)


def _for_cmd(word: str) -> str:
    """A caret protects a percent sign only outside quotes. A quote is doubled, as cmd knows nothing of backslashes."""
    pieces = (re.sub(r'(\\+)(?="|\Z)', r"\1\1", piece).replace('"', '""') for piece in word.split("%"))
    return "^%".join(f'"{piece}"' for piece in pieces)


def _for_powershell(word: str) -> str:
    return "'" + _SINGLE_QUOTE.sub(r"\g<0>\g<0>", word) + "'"


def expanded(arguments: Sequence[str]) -> list[str]:
    """With `~` and wildcards worked out, which the shells leave to the program."""
    paths = map(os.path.expanduser, arguments)
    return [found for path in paths for found in glob.glob(path, recursive=True) or [path]]
