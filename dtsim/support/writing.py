"""Writing a file that may be open in another program. On Windows, Excel then lets nobody write or replace it."""

import errno
import os
from pathlib import Path

from dtsim.support.diagnostics import failure

HELD = "it seems to be open in another program, such as Excel"


def held_file(error: OSError) -> str | None:
    """The file that was refused although its permissions allow writing, so that something else must hold it."""
    name = error.filename2 or error.filename
    if error.errno not in (errno.EACCES, errno.EBUSY) or not isinstance(name, str | os.PathLike):
        return None
    is_allowed = os.path.isfile(name) and os.access(name, os.W_OK) and os.access(Path(name).parent, os.W_OK)
    return str(name) if is_allowed else None


def write_file(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        if held_file(error):
            raise failure(None, f"cannot write '{path}': {HELD}", "close it there, and try again") from None
        raise failure(None, f"cannot write '{path}': {error.strerror}") from None
