"""A client for sgt, a key-value store with serializable transactions.

Call connect once, share the Database among all threads, and put each
transaction in a function for Database.update or Database.view.
"""

# Not in __all__, where it would hide the builtin from "import *".
from . import tuple as tuple  # noqa: F401
from ._database import Database, connect
from ._errors import (
    ClosedError,
    ConflictError,
    DeniedError,
    Edge,
    Error,
    LeaderChangedError,
    NoSpaceError,
    NotNumberError,
    ReadOnlyError,
    TooLargeError,
    TooOldError,
    UnavailableError,
    UnknownOutcomeError,
    UnsupportedError,
)
from ._keys import Data, Entry, Item
from ._snapshot import Snapshot
from ._transaction import Transaction
from ._watch import Change, Event, Watch

__all__ = [
    "Change",
    "ClosedError",
    "ConflictError",
    "Data",
    "Database",
    "DeniedError",
    "Edge",
    "Entry",
    "Error",
    "Event",
    "Item",
    "LeaderChangedError",
    "NoSpaceError",
    "NotNumberError",
    "ReadOnlyError",
    "Snapshot",
    "TooLargeError",
    "TooOldError",
    "Transaction",
    "UnavailableError",
    "UnknownOutcomeError",
    "UnsupportedError",
    "Watch",
    "connect",
]
