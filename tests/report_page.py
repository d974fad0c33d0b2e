"""A report, as read by the standard library's HTML parser."""

from base64 import b64decode
from collections import defaultdict
from html.parser import HTMLParser
from pathlib import Path


class Page(HTMLParser):
    """`text` and `rows` are by section, with what precedes the first under `top`."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.pictures = set(), [], []
        self.text, self.rows = defaultdict(str), defaultdict(list)
        self._section, self._tag = "top", None
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes, self._tag = dict(attributes), tag
        self.tags.add(tag)
        self.links += [attributes[key] for key in ("href", "src") if key in attributes]
        if tag == "section":
            self._section = attributes["id"]
        if tag == "tr":
            self.rows[self._section].append([])
        if tag == "img":
            self.pictures.append(b64decode(attributes["src"].removeprefix("data:image/png;base64,")))

    def handle_endtag(self, tag):
        self._tag = None

    def handle_data(self, data):
        if self._tag != "style":
            self.text[self._section] += data
        if self._tag in ("td", "th"):
            self.rows[self._section][-1].append(data)

    def row(self, section, first):
        return next(row[1:] for row in self.rows[section] if row[0] == first)

    @property
    def is_self_contained(self):
        inside = all(link.startswith(("#", "data:image/png;")) for link in self.links)
        return inside and not self.tags & {"script", "link", "iframe", "object"}
