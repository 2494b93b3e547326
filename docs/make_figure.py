"""Redraw the README's figure: python docs/make_figure.py"""

from pathlib import Path

from matplotlib import pyplot

from fadeout.analysis import run

result = run("school")
figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 3.7), layout="constrained")
result.plot("extinction", left)
result.plot("prevalence", right)
figure.savefig(Path(__file__).with_name("school.png"), dpi=90)
