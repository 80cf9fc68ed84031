"""Reading YAML as plain data, with the line of every key.

Scalars follow YAML 1.2, so `1e-8` is a number, `010` is ten and `no` is a word. The data are built
from parser events: nothing is constructed from a tag, and the limits act before any expansion.
"""

import copy
import re
from collections.abc import Iterator
from typing import Any

import yaml

from cutprecond.core.errors import InputError, Key
from cutprecond.core.files import read_number

MAX_BYTES = 1_000_000
MAX_DEPTH = 50
MAX_VALUES = 200_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_HARMLESS_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "seq", "map"))}
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


class YamlError(InputError):
    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


def read_yaml(text: str) -> tuple[Any, dict[Key, int]]:
    """The document, and the line on which each of its keys and list items starts."""
    builder = _Builder(yaml.parse(text, Loader=_LOADER))
    try:
        return builder.document(), builder.lines
    except yaml.MarkedYAMLError as error:
        lines = text.split("\n")
        marks = [min(mark.line, len(lines) - 1) for mark in (error.problem_mark, error.context_mark) if mark]
        for line in marks:
            if re.match(r"[ -]*\t", lines[line]):
                raise YamlError("a tab is not allowed here; indent with spaces", line + 1) from None
        opened = f" ({error.context} that starts on line {marks[-1] + 1})" if error.context else ""
        raise YamlError(f"not valid YAML: {error.problem}{opened}", marks[0] + 1) from None
    except yaml.YAMLError as error:
        raise YamlError(f"not valid YAML: {str(error).splitlines()[0]}", 1) from None


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self.lines: dict[Key, int] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # the value, how many values it holds, its depth
        self.count = 0
        self.deepest = 0

    def document(self) -> Any:
        documents = []
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and (document := self.value(event, ())) is not None:
                documents.append(document)
                if len(documents) > 1:
                    raise self.error("a spec is one YAML document; remove the `---` above", event)
        return documents[0] if documents else None

    def value(self, event: Any, key: Key, *, in_flow: bool = False) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(f"the alias *{event.anchor} has no finished anchor before it", event)
            shared, size, depth = self.anchors[event.anchor]
            self.spend(size, len(key) + depth, event)
            return copy.deepcopy(shared)
        if event.tag not in _HARMLESS_TAGS:
            raise self.error(f"the tag {event.tag.replace('tag:yaml.org,2002:', '!!')} is not allowed", event)
        count = self.count
        deepest = self.deepest
        self.deepest = 0
        self.spend(1, len(key), event)
        if isinstance(event, yaml.ScalarEvent):
            result = self.scalar(event, in_flow)
        elif isinstance(event, yaml.SequenceStartEvent):
            result = self.sequence(event, key)
        else:
            result = self.mapping(event, key)
        if event.anchor:
            self.anchors[event.anchor] = result, self.count - count, self.deepest - len(key)
        self.deepest = max(deepest, self.deepest)
        return result

    def scalar(self, event: Any, in_flow: bool) -> Any:
        text = event.value
        if event.style or (event.tag or "").endswith("str"):
            return text
        if in_flow and text.count("(") > text.count(")"):
            raise self.error(
                f"'{text}' lacks a ')': inside [...] or {{...}} YAML splits a formula at its comma, so quote it",
                event,
            )
        return _WORDS[text.lower()] if text.lower() in _WORDS else read_number(text)

    def sequence(self, start: Any, key: Key) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            self.lines[(*key, len(items))] = event.start_mark.line + 1
            items.append(self.value(event, (*key, len(items)), in_flow=start.flow_style))
        return items

    def mapping(self, start: Any, key: Key) -> dict[str, Any]:
        items: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error("a key must be a word", event)
            name = event.value
            if name in items:
                raise self.error(f"the key '{name}' is repeated; it is also on line {self.lines[(*key, name)]}", event)
            self.lines[(*key, name)] = line
            value = self.value(next(self.events), (*key, name), in_flow=start.flow_style)
            if start.flow_style and value is None and name[:1].isdigit() and items:
                number = f"{list(items.values())[-1]}.{name}"
                raise self.error(
                    f"YAML splits a number at its comma; write decimals with a point, as in {number}", event
                )
            items[name] = value
        merged = items.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise self.error("`<<` merges mappings only", start)
            items = defaults | items
        return items

    def spend(self, values: int, depth: int, event: Any) -> None:
        self.count += values
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise self.error(f"the spec is nested deeper than the limit of {MAX_DEPTH}", event)
        if self.count > MAX_VALUES:
            raise self.error(
                f"with its aliases expanded, the spec has more than the limit of {MAX_VALUES} values", event
            )

    @staticmethod
    def error(message: str, event: Any) -> YamlError:
        return YamlError(message, event.start_mark.line + 1)
