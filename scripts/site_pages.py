"""A MkDocs hook that lays the site out as the repository is, so that links work in both."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

PAGES = ("README.md", "CONTRIBUTING.md", "CITATION.cff", "docs/**/[!.]*.*", "dataset_cards/*.md")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    root = Path(config.docs_dir).parent
    of_theme = [file for file in files if file.src_dir != config.docs_dir]
    names = sorted(path.relative_to(root).as_posix() for one in PAGES for path in root.glob(one))
    ours = [File(name, str(root), config.site_dir, config.use_directory_urls) for name in names]
    return Files([*of_theme, *ours])


def on_page_markdown(markdown: str, **context: object) -> str:
    r"""GitHub needs `\|` for a bar in a table's code, where MkDocs would show the backslash."""
    return re.sub(r"(?m)^\|.*", lambda row: re.sub("`[^`]*`", _unescaped, row[0]), markdown)


def _unescaped(code: re.Match[str]) -> str:
    return code[0].replace(r"\|", "|")
