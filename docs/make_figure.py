"""Redraw the README's figure, and the study pages' diagrams and equations.

Run it as: python docs/make_figure.py
"""

import re
import tempfile
from pathlib import Path

from matplotlib import pyplot

import fadeout

DOCS = Path(__file__).parent
STUDIES = ("school", "condoms", "core-group", "omaha", "resistant-gonorrhoea")
EQUATIONS = re.compile(r"<!-- written by docs/make_figure.py -->\n```math\n(.*?)```", re.DOTALL)


def described(study: str) -> dict[Path, str]:
    """What a study's diagram and page should hold, by what `describe` gives now."""
    with tempfile.TemporaryDirectory() as folder:
        latex = fadeout.describe(study, out=folder).summary["equations"]
        diagram = Path(folder, "flow.svg").read_text(encoding="utf-8")
    page = DOCS / "studies" / f"{study}.md"
    text = page.read_text(encoding="utf-8")
    if block := EQUATIONS.search(text):
        text = text[: block.start(1)] + latex + "\n" + text[block.end(1) :]
    return {page.with_suffix(".svg"): diagram, page: text}


def draw_the_school() -> None:
    result = fadeout.run("school")
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.1), layout="constrained")
    figure.get_layout_engine().set(wspace=0.08)
    result.plot("theta-map", left).set_title("The school, with two sexes and couples", pad=48)
    result.plot("theta-corrected", right).set_title(
        "Another model: the paper's closed form", pad=48
    )
    figure.savefig(DOCS / "school.png", dpi=90, bbox_inches="tight")


if __name__ == "__main__":
    for study in STUDIES:
        for path, text in described(study).items():
            path.write_text(text, encoding="utf-8", newline="\n")
    draw_the_school()
