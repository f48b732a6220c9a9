"""For MkDocs: the API reference, and the pages' links to source files.

A link such as `../agents/qwi.py` works in the repository, but would lead out of the built site. So
the site gets a page with that file's text, and the link leads there.
"""

import re
from typing import Any

from backend import ROOT, link_package
from mkdocs.structure.files import File, Files, InclusionLevel

_SOURCE_LINK = re.compile(r"\]\(\.\./([\w/.-]+\.(py|toml|yml|json))\)")
_SOURCE_PAGE = """---
search:
  exclude: true
---

# `{path}`

````{suffix}
{text}````
"""


def on_startup(**_: Any) -> None:
    """The API reference is read from the package as it is installed."""
    link_package(ROOT / "build" / "docs" / "gym_flowsched")


def on_files(files: Files, config: Any) -> Files:
    pages = [each for each in files.documentation_pages() if each.src_uri.endswith(".md")]
    linked = {link for page in pages for link in _SOURCE_LINK.findall(page.content_string)}
    for path, suffix in sorted(linked):
        text = (ROOT / path).read_text("utf-8")
        content = _SOURCE_PAGE.format(path=path, suffix=suffix, text=text)
        files.append(
            File.generated(
                config, f"source/{path}.md", content=content, inclusion=InclusionLevel.NOT_IN_NAV
            )
        )
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _SOURCE_LINK.sub(r"](source/\1.md)", markdown)
