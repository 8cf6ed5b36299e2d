"""Pages of docs/ that commands write, section by section."""

import argparse
import re
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
#: The section of a page that gathers rows from the others.
TARGETS = "targets"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def replace_sections(page: str, sections: Mapping[str, str]) -> None:
    """Replace what follows each `<!-- name -->` line of a page, up to the next such line."""
    path = ROOT / "docs" / page
    opening, *parts = re.split(r"<!-- (\w+) -->\n", path.read_text())
    merged = dict(zip(parts[::2], parts[1::2], strict=True)) | dict(sections)
    for name in sections if TARGETS in merged else ():
        merged[TARGETS], merged[name] = _lifted(merged[TARGETS], merged[name])
    body = [f"<!-- {name} -->\n{text.strip()}\n" for name, text in merged.items()]
    path.write_text("\n".join([opening.strip() + "\n", *body]))


def _lifted(targets: str, text: str) -> tuple[str, str]:
    """Move the rows that the targets' table names into it, so that each figure stands once."""
    for label in re.findall(r"^\| \w[^|]*\|", targets, re.MULTILINE):
        row = re.compile(rf"^{re.escape(label)}.*\n?", re.MULTILINE)
        if new := row.search(text):
            targets = targets.replace(row.findall(targets)[0], new[0].rstrip() + "\n")
            text = text.replace(new[0], "")
    return targets, re.sub(r"\n\|.*\n(\| --- )+\|\n(?!\|)", "", text + "\n")


def run_benchmark(description: str, name: str, section: Callable[[Path, Path], str]) -> None:
    """Be the command that prints or writes ``section(data, scratch folder)`` of performance.md."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--write", action="store_true", help="replace this section of the page")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        text = section(arguments.data, Path(folder))
    print(text)
    if arguments.write:
        replace_sections("performance.md", {name: text})
