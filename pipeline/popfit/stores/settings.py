"""Groups of settings in a store's attributes, and their comparison when a run is resumed."""

import json
from dataclasses import MISSING, fields, is_dataclass
from typing import Any, TypeVar

Settings = TypeVar("Settings")

_LONGEST_SHOWN = 160


class NewInput(str):
    """The digest of an input that older releases did not read, and on which their stores cannot depend."""


def _plain(value: Any) -> Any:
    return (
        {field.name: getattr(value, field.name) for field in fields(value)}
        if is_dataclass(value)
        else value.tolist()
    )


def as_json(value: Any) -> Any:
    """Return the form that ``value`` has once it has been stored in attributes and read back."""
    return json.loads(json.dumps(value, default=_plain))


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def from_attrs(kind: type[Settings], stored: dict[str, Any]) -> Settings:
    """Rebuild a flat group from its stored form.

    A setting that the store lacks has its neutral value.
    """
    known = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: _hashable(value) for name, value in stored.items() if name in known})


def _neutral(group: Any) -> dict[str, Any]:
    """Return the values that a store which lacks these settings was made with."""
    if isinstance(group, dict):
        unread = {name: value for name, value in group.items() if isinstance(value, NewInput)}
        return {name: False if isinstance(value, bool) else None for name, value in group.items()} | unread
    from_factories = {
        field.name: field.default_factory() for field in fields(group) if field.default_factory is not MISSING
    }
    return {
        field.name: None if field.default is MISSING else field.default for field in fields(group)
    } | from_factories


def difference(stored: Any, wanted: Any, name: str = "") -> str | None:
    """Describe the first setting in which ``wanted`` is not what a store holds.

    ``wanted`` is a group, or a dict of them.
    """
    if isinstance(stored, dict) and (is_dataclass(wanted) or isinstance(wanted, dict)):
        old = as_json(_neutral(wanted)) | stored
        new = wanted if isinstance(wanted, dict) else _plain(wanted)
        return next(filter(None, (difference(old[key], new[key], key) for key in new)), None)
    if stored == as_json(wanted):
        return None
    was, now = (json.dumps(value, ensure_ascii=False) for value in (stored, as_json(wanted)))
    return f"{name} was {was} and is now {now}" if len(was + now) < _LONGEST_SHOWN else f"{name} has changed"
