"""The pages that benchmarks write. A section owns what lies between its two marks."""

import re

from bench import PROJECT

DOCS = PROJECT / "docs"


def replace(section, markdown):
    opening = f"<!-- bench:{section} -->"
    closing = f"<!-- /bench:{section} -->"
    block = re.compile(f"{opening}.*?{closing}", re.DOTALL)
    for page in sorted(DOCS.glob("*.md")):
        text = page.read_text()
        if block.search(text):
            page.write_text(block.sub(lambda _: f"{opening}\n{markdown.strip()}\n{closing}", text))
            return
    raise SystemExit(f"no page in {DOCS} has the marks {opening} and {closing}")


def table(header, rows):
    """Markdown, with every column but the first aligned right."""
    lines = [header, ["---"] + ["---:"] * (len(header) - 1), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def figure(columns):
    """A figure with this many panels side by side."""
    from matplotlib.figure import Figure

    drawing = Figure(figsize=(10, 3.6), layout="constrained")
    panels = drawing.subplots(1, columns)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return drawing, panels


def image(drawing, name, description):
    """Save a figure, and return the Markdown that shows it."""
    (DOCS / "images").mkdir(exist_ok=True)
    drawing.savefig(DOCS / "images" / f"{name}.png", dpi=110)
    return f"![{description}](images/{name}.png)"
