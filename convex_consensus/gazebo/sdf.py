"""SDF elements from plain values."""

from xml.etree.ElementTree import Element, SubElement

Value = str | float | tuple[float, ...]


def element(tag: str, *children: Element, name: str = '', **values: Value) -> Element:
    """An element that holds a child with text for each of `values`, and then `children`."""
    parent = Element(tag, {'name': name} if name else {})
    for key, value in values.items():
        SubElement(parent, key).text = _text(value)
    parent.extend(children)
    return parent


def typed(kind: str, untyped: Element) -> Element:
    """The same element, with a `type`."""
    untyped.set('type', kind)
    return untyped


def _text(value: Value) -> str:
    if isinstance(value, tuple):
        return ' '.join(map(_text, value))
    if isinstance(value, bool):
        return 'true' if value else 'false'
    return value if isinstance(value, str) else f'{value:.12g}'
