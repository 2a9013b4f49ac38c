"""The wording of every fault that a run can have."""

from typing import NamedTuple

from dtsim.model.basic import INSTANCE, INTEGER, REAL, TEXT
from dtsim.model.symbols import Type


class Problem(NamedTuple):
    """Each `{}` in the message takes a value. With `labels`, it is a model's own, and is left as it is."""

    message: str
    types: tuple[Type, ...] = ()
    hint: str | None = None
    labels: tuple[str, ...] | None = None

    def about(self, **words: object) -> "Problem":
        """Fill in the `<words>` that are known before the run."""
        message, hint = self.message, self.hint
        for name, word in words.items():
            message = message.replace(f"<{name}>", str(word).replace("{", "{{").replace("}", "}}"))
            hint = hint and hint.replace(f"<{name}>", str(word))
        return self._replace(message=message, hint=hint)


def _limit(message: str, setting: str, first: str = "") -> Problem:
    raising = f"raise '{setting}' in the environment"
    return Problem(message, (INTEGER,), f"{first}, or {raising}" if first else raising)


# In the order of core.Trouble.
TROUBLES = (
    Problem("integer overflow: the result does not fit in 64 bits", hint="use a real for numbers this large"),
    Problem("the result is not a number (NaN)", hint="Infinity - Infinity and 0 * Infinity have no value"),
    Problem("out of memory"),
    Problem("the depth of calls and sends has used up the stack", hint="is there a recursion with no end?"),
    Problem("interrupted"),
)

DIVISION_BY_ZERO = Problem("division by zero")
UNDEFINED = Problem("<function>({}) is not a number (NaN)", (REAL,))
UNDEFINED_PAIR = Problem("{} <sign> {} is not a number (NaN)", (REAL, REAL))
TOO_LARGE = Problem("integer overflow: {} does not fit in an integer", (REAL,))
BAD_INDEX = Problem(
    "the index {} is out of range: the size of the list is {}", (INTEGER, INTEGER), "indexes start at 0"
)
READ_NONE = Problem("cannot read <what>: the reference is none", hint="set it first, or ask whether it is none")
READ_REMOVED = Problem("cannot read <what>: the instance has been removed", hint="ask Alive(...) first")
WRONG_KIND = Problem("{} is not of the kind '<kind>'", (INSTANCE,), "ask Is(..., <kind>) first")
NO_MATCH = Problem("<query> found nothing that matches", hint="ask Exists(...) first")
BAD_WEIGHT = Problem("a weight must be finite and not negative, but this is {}", (REAL,))
NO_WEIGHT = Problem("the weights of 'choose' must add up to a finite number above zero, not {}", (REAL,))
NEGATIVE_DELAY = Problem("the delay {} is negative", (REAL,), "Max(0, ...) cuts it off at zero")
NEGATIVE_WAIT = Problem("the <what> {} is negative", (REAL,), "Max(0, ...) cuts it off at zero")
TOO_FEW_UNITS = Problem("'use' needs at least 1 unit, but this is {}", (INTEGER,))
TOO_MANY_UNITS = Problem("{} never has more than {} units, so it cannot give {}", (INSTANCE, INTEGER, INTEGER))
NOT_WAITING = Problem("only a request that is waiting can be granted")
NOT_GRANTED = Problem("only a request that holds units can be pre-empted")
_STUCK = "see who holds what it needs, or who should have changed it; others may be waiting here too"
WAITS_FOR_EVER = Problem("nothing more can happen, and {} is still waiting <how>", (INSTANCE,), _STUCK)
BLOCK_WAITS_FOR_EVER = Problem("nothing more can happen, and this block is still waiting <how>", (INSTANCE,), _STUCK)
PAST_TIME = Problem("the time {} is in the past", (REAL,))
NO_TARGET = Problem("the target of <event> is none", hint="set the reference first; leave it out to broadcast")
REPEATED_KEY = Problem(
    "repeated key: {} already has the key {}",
    (INSTANCE, TEXT),
    "a part that is none, 0 or empty may never have been given",
)
SHARED_NAME = Problem(
    "a created instance was named by its key as a living one was named already, so their statistics are pooled: {}",
    (INSTANCE,),
    'give it another key, or let created ones join a line of their own above this: "FILE.kind": 0 instances as NAME',
)
NO_SUCH_NAME = Problem("the group '<group>' has no instance named {}", (TEXT,))
NO_SUCH_MEMBER = Problem(
    "the index {} is out of range: the size of '<group>' is {}", (INTEGER, INTEGER), "indexes start at 0"
)
PYTHON_FAILED = Problem("{}", (TEXT,))
NEGATIVE_COUNT = Problem("the number of instances cannot be negative, but is {}", (INTEGER,))

TOO_DEEP = _limit("calls and sends are nested beyond the depth limit of {}", "maxDepth", "end the recursion")
ENDLESS_CHAIN = _limit(
    "<event> continues a chain of more than {} zero-delay events: the clock is stuck", "maxChain", "give one a delay"
)
TOO_MANY_PENDING = _limit("there are too many pending events: the limit is {}", "maxPending")
TOO_MANY_WAITING = _limit(
    "too many are waiting: the limit is {}", "maxPending", "see whether a queue grows without end"
)
TOO_MANY_INSTANCES = _limit("there are too many instances: the limit is {}", "maxInstances")
LIST_TOO_LONG = _limit("this list is too long: the limit is {} items", "maxListLength")
TOO_MANY_SAMPLES = _limit("there are too many intervals: the limit is {}", "maxSamples", "lengthen 'sampleEvery'")
NEVER_STOPS = _limit("the run has not stopped after the limit of {} events", "maxEvents", "set 'maxTime' or 'stopWhen'")
