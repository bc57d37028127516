"""A MkDocs hook that makes pages of the files outside docs/ to which the manual links.

Links are written for the repository. On the site, the README is the home page, and any other
such file, like an example, is shown under source/.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

PROJECT = Path(__file__).parents[1]
ROOT_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
LANGUAGES = {".py": "python", ".yaml": "yaml"}
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")  # the path of a relative link


def on_files(files, config):
    """Add the README, the changelog, and each file outside docs/ that a page links to."""
    for path, page in ROOT_PAGES.items():
        files.append(File.generated(config, page, abs_src_path=str(PROJECT / path)))
    linked = {
        target_of(link, file.src_uri)
        for file in files.documentation_pages()
        for link in LINK.findall(file.content_string)
    }
    for path in sorted(linked):
        source = PROJECT / path
        # A file that is missing gets no page, so MkDocs reports the link.
        if page_of(path).startswith("source/") and source.is_file():
            language = LANGUAGES.get(source.suffix, "text")
            content = f"# `{path}`\n\n````{language}\n{source.read_text()}````\n"
            files.append(File.generated(config, page_of(path), content=content))
    return files


def on_page_markdown(markdown, page, **_):
    """Point each link at the site's page for its target."""
    here = page.file.src_uri
    if here.startswith("source/"):
        return markdown
    folder = posixpath.dirname(here) or "."
    return LINK.sub(lambda m: posixpath.relpath(page_of(target_of(m[0], here)), folder), markdown)


def target_of(link, page):
    """The path in the repository that a link on this page of the site leads to."""
    folder = "" if page in ROOT_PAGES.values() else posixpath.dirname(f"docs/{page}")
    return posixpath.normpath(posixpath.join(folder, link))


def page_of(path):
    """The page of the site that shows this path of the repository."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return ROOT_PAGES.get(path, f"source/{path}.md")
