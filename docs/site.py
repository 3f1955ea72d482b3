"""MkDocs hooks that bring the README, the model cards and the examples into the site.

They also turn formulas into MathML, which a browser draws with no script from another host.
"""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parent.parent
BESIDE = ("LICENSE", "CITATION.cff", "checkpoints/*/README.md", "examples/*.py")


def on_files(files, config):
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    for path in (path for pattern in BESIDE for path in ROOT.glob(pattern)):
        place = f"repository/{path.relative_to(ROOT).as_posix()}"
        files.append(File.generated(config, place, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    """The pages link as in the repository, where the manual is one folder down."""
    if page.file.src_uri == "index.md":
        return re.sub(r"\]\((?!http|docs/)", "](repository/", markdown).replace("](docs/", "](")
    if page.file.src_uri.startswith("repository/"):
        return markdown.replace("](../../docs/", "](../../../")
    return markdown.replace("](../", "](repository/")


def on_page_content(content, **_):
    def typeset(match):
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    formula = r'<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>'
    return re.sub(formula, typeset, content, flags=re.DOTALL)
