"""FHIR JSON or XML to plain dictionaries, within limits that keep memory flat."""

import json
import re
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from wardbeat.engine import WardbeatError

Json: TypeAlias = dict[str, Any]

MEDIA_TYPE = "application/fhir+json"
MAX_BYTES = 16_000_000
MAX_ELEMENTS = 100_000
MAX_DEPTH = 64
TOO_LARGE = f"The message is over the limit of {MAX_BYTES // 10**6} MB. Send it in smaller pieces."

_NAMESPACE = "{http://hl7.org/fhir}"
_SURROGATE = re.compile(r"[\ud800-\udfff]")
_NOT_UNICODE = "The message is not valid UTF-8. Send FHIR as UTF-8."
_TOO_DEEP = f"The message is nested over {MAX_DEPTH} levels deep. Send a flatter Bundle."


def parse(raw: bytes) -> Json:
    """The resource in a message. Of XML, values are all text and a list of one is that one."""
    if len(raw) > MAX_BYTES:
        raise WardbeatError(TOO_LARGE)
    # The first character, past a byte order mark, white space and the zeros of UTF-16.
    is_xml = raw[:1024].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")
    # Counted before parsing, as a parsed element takes a hundred times the room of an empty one.
    marks = (b"<", b"=") if is_xml else (b"{", b"[", b",")
    if sum(map(raw.count, marks)) > MAX_ELEMENTS:
        raise WardbeatError(
            f"The message has over {MAX_ELEMENTS:,} elements. Send fewer resources at a time."
        )
    resource: Json = _parse_xml(raw) if is_xml else _parse_json(raw)
    name = resource.get("resourceType") if isinstance(resource, dict) else None
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]{1,40}", name)):
        raise WardbeatError("The message has no resourceType. Send a FHIR Observation or Bundle.")
    return resource


def serialise(resource: Json) -> bytes:
    return json.dumps(resource, separators=(",", ":")).encode()


def _parse_json(raw: bytes) -> Any:
    try:
        document = json.loads(raw.decode(json.detect_encoding(raw)))
    except RecursionError:
        raise WardbeatError(_TOO_DEEP) from None
    except UnicodeError:
        raise WardbeatError(_NOT_UNICODE) from None
    except ValueError as error:
        raise WardbeatError(f"The message is not valid JSON: {error}. Send FHIR.") from None
    level = [document]
    for _ in range(MAX_DEPTH):
        # An escape can spell half a character, which could be neither stored nor sent on.
        if any(isinstance(node, str) and _SURROGATE.search(node) for node in level):
            raise WardbeatError(_NOT_UNICODE)
        level = [child for node in level for child in _children(node)]
    if level:
        raise WardbeatError(_TOO_DEEP)
    return document


def _children(node: Any) -> Any:
    return node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()


def _parse_xml(raw: bytes) -> Any:
    try:
        root = ElementTree.fromstring(raw.lstrip(b" \t\r\n"), forbid_dtd=True)
    except DefusedXmlException:
        raise WardbeatError(
            "The XML has a DOCTYPE or entities, which FHIR forbids. Send it without them."
        ) from None
    except (ParseError, LookupError, ValueError) as error:
        raise WardbeatError(f"The message is not valid XML: {error}. Send FHIR.") from None
    if not root.tag.startswith(_NAMESPACE):
        raise WardbeatError(
            f"The XML is not FHIR: its namespace is not {_NAMESPACE[1:-1]}. "
            "If it is HL7 aECG, read it as a recording with `wardbeat analyze`."
        )
    return _from_xml(root, 1)


def _from_xml(element: Element, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise WardbeatError(_TOO_DEEP)
    if "value" in element.attrib:
        return element.attrib["value"]
    children: dict[str, list[Any]] = {}
    for child in element.iterfind(f"{_NAMESPACE}*"):
        if _name(child)[0].isupper():  # `resource` and `contained` wrap a resource
            return _from_xml(child, depth + 1)
        children.setdefault(_name(child), []).append(_from_xml(child, depth + 1))
    node = {name: items if len(items) > 1 else items[0] for name, items in children.items()}
    if _name(element)[0].isupper():
        node["resourceType"] = _name(element)
    return element.attrib | node


def _name(element: Element) -> str:
    return element.tag.removeprefix(_NAMESPACE)
