"""The JSON of the HTTP API. Keys and values always travel as base64."""

import base64
import json
from typing import TypedDict, cast

from . import _errors
from ._keys import Range


class Request(TypedDict, total=False):
    label: str
    read_only: bool
    retry_of: str
    keys: list[str]
    start: str
    end: str
    limit: int
    reverse: bool
    modified: bool
    keys_only: bool
    put: dict[str, str]
    delete: list[str]
    add: dict[str, int]
    ttl: dict[str, float]


class ItemBody(TypedDict, total=False):
    key: str
    value: str
    modified: int


class EventBody(TypedDict):
    key: str
    value: str | None


EdgeBody = dict[str, str]


class Answer(TypedDict, total=False):
    id: str
    position: int
    values: list[str | None]
    items: list[ItemBody]
    modified: list[int | None]
    count: int
    more: bool
    events: list[EventBody]
    code: str
    message: str
    retryable: bool
    verified: bool
    cycle: list[EdgeBody]


def encode(data: bytes) -> str:
    return base64.b64encode(data).decode()


def decode(text: str) -> bytes:
    return base64.b64decode(text)


def decode_optional(text: str | None) -> bytes | None:
    return None if text is None else decode(text)


def range_request(keys: Range) -> Request:
    return {"start": encode(keys.start), "end": encode(keys.end)}


def parse_answer(body: bytes) -> Answer:
    """Raise ValueError for what is not a JSON object."""
    try:
        answer = json.loads(body)
    except ValueError:
        answer = None
    if not isinstance(answer, dict):
        raise ValueError(f"the answer {body[:100]!r} is not sgt's")
    return cast(Answer, answer)


_ERRORS: dict[str, type[_errors.Error]] = {
    "conflict": _errors.ConflictError,
    "leader_changed": _errors.LeaderChangedError,
    "too_old": _errors.TooOldError,
    "unavailable": _errors.UnavailableError,
    "busy": _errors.UnavailableError,
    "not_found": _errors.AbsentError,
    "not_number": _errors.NotNumberError,
    "too_large": _errors.TooLargeError,
    "no_space": _errors.NoSpaceError,
    "denied": _errors.DeniedError,
    "unsupported": _errors.UnsupportedError,
    # These two matter only to a commit, and _commit looks for them.
    "unknown_outcome": _errors.UnavailableError,
    "unknown_txn": _errors.UnavailableError,
}


def parse_error(body: bytes) -> _errors.Error:
    """Raise ValueError for what is not an error of the API."""
    answer = parse_answer(body)
    code = answer.get("code")
    if not isinstance(code, str) or "retryable" not in answer:
        raise ValueError(f"the error {body[:100]!r} is not sgt's")
    error = _ERRORS.get(code, _errors.Error)(answer.get("message", code))
    error.code = code
    error.retryable = error.retryable or answer["retryable"]
    if isinstance(error, _errors.ConflictError):
        error.cycle = [_edge(edge) for edge in answer.get("cycle", [])]
    if isinstance(error, _errors.AbsentError):
        error.verified = answer.get("verified", False)
    return error


def _edge(body: EdgeBody) -> _errors.Edge:
    return _errors.Edge(
        body["from"], body["to"], body["kind"],
        decode_optional(body.get("key")),
        body.get("from_label", ""), body.get("to_label", ""))
