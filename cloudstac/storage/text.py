"""Bytes to text, JSON and XML: the one place where encodings are worked out."""

import codecs
import json
import math
import re
from datetime import UTC, datetime, timezone
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from cloudstac.errors import InvalidInput

Json: TypeAlias = dict[str, Any]

MAX_JSON_DEPTH = 64
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, name: str) -> str:
    """Text with Unix line ends and without byte-order marks or padding."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
        return re.sub(r"\r+\n?", "\n", text).strip("\ufeff\0\x1a \t\n")
    raise InvalidInput(f"{name} is not text in UTF-8, UTF-16 or GBK; if it is text, save it as UTF-8")


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    # All our formats open with ASCII, so unmarked UTF-16 shows itself by its zero bytes.
    if data[:1] != b"\0" and data[1:4:2] == b"\0\0":
        return ["utf-16-le"]
    if data[0:3:2] == b"\0\0":
        return ["utf-16-be"]
    # UTF-8 goes first because editors convert files and leave the old declaration in them.
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", data)
    own = [declared[1].decode()] if declared and not declared[1].lower().startswith(b"utf") else []
    return ["utf-8", *own, "gb18030"]


def parse_json(text: str, name: str) -> Any:
    too_deep = InvalidInput(f"{name} is nested more than {MAX_JSON_DEPTH} levels deep")
    try:
        # Python and pystac write NaN bare, which is not JSON; STAC spells it as a string.
        value = json.loads(text, parse_constant=lambda word: word.lower().removesuffix("inity"))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InvalidInput(f"{name} is not valid JSON: {error}") from None
    if depth(value) > MAX_JSON_DEPTH:
        raise too_deep
    return value


def depth(value: Any) -> int:
    levels, layer = 0, [value]
    while layer := [node for node in layer if isinstance(node, dict | list)]:
        levels += 1
        layer = [child for node in layer for child in (node.values() if isinstance(node, dict) else node)]
    return levels


def parse_xml(text: str, name: str) -> Element:
    """The root element, with tags in lower case and without namespaces."""
    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*\?>", "", text))
    except DefusedXmlException:
        raise InvalidInput(f"{name} declares XML entities, which are never expanded") from None
    except ParseError as error:
        raise InvalidInput(f"{name} is not well-formed XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root


def number(value: Any, what: str) -> float:
    try:
        result = float(value)
    except (TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise InvalidInput(f"{what} should be a number, and is {value!r}")
    return result


def moment(value: Any, what: str, zone: timezone = UTC) -> datetime:
    """An ISO 8601 time in UTC. `zone` applies where the text names none."""
    try:
        parsed = datetime.fromisoformat(str(value).strip().upper())
        return (parsed if parsed.tzinfo else parsed.replace(tzinfo=zone)).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InvalidInput(f"{what} should be a time like 2020-05-23T05:03:08Z, and is {value!r}") from None


def timestamp(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")
