"""The built-in types."""

from enum import Enum


class Basic(Enum):
    INTEGER = "integer"
    REAL = "real"
    BOOLEAN = "boolean"
    TEXT = "text"
    STREAM = "stream"
    INSTANCE = "instance"
    NONE = "none"
    NOTHING = "nothing"  # what `[]` holds
    UNKNOWN = "unknown"  # after an error; it fits everywhere, so that one mistake gives one message

    def __str__(self) -> str:
        return self.value


INTEGER, REAL, BOOLEAN, TEXT, STREAM, INSTANCE, NONE, NOTHING, UNKNOWN = Basic
