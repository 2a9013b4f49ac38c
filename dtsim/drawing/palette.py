"""The colours of drawn trees. Nothing is told by colour alone."""

from types import MappingProxyType

INK, QUIET, FAINT = "#1c2733", "#566370", "#cfd6dd"
TRAFFIC, UNUSED = "#7ea6cf", "#c0392b"
# The fill and the outline of each sort of box.
BOXES = MappingProxyType(
    {
        "start": ("#e4e9ee", "#566370"),
        "kind": ("#e4e9ee", "#566370"),
        "question": ("#fff6dc", "#c9971c"),
        "chance": ("#f0e8fa", "#8460b5"),
        "actions": ("#ffffff", "#aab4be"),
        "loop": ("#f4f9f4", "#6b9c72"),
        "wait": ("#e6f2fb", "#2f7fb8"),
        "end": ("#566370", "#566370"),
    }
)
