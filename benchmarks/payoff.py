"""The README's first plot: the results of several `rdcs sweep payoff`, one panel each."""

import argparse
import csv
from pathlib import Path

from matplotlib.figure import Figure

from rdcs.evaluation.baselines import FAIR
from rdcs.studies.sweep.needed import Need
from rdcs.studies.sweep.plots import draw_contest
from rdcs.studies.sweep.verdict import Contest, contests, verdict


def _need(row: dict[str, str]) -> Need:
    number = float(row["measurements_per_second"] or 0) or None
    tried = float(row["lowest_tried"]), float(row["highest_tried"])
    return Need(row["input"], row["entry"], number, row["status"], *tried, row["baseline"], int(row["converter"]))


def _contest(folder: str) -> Contest:
    """The designs beside plain converters, and the baselines that need hindsight."""
    with open(Path(folder, "needed.csv"), newline="", encoding="utf-8") as file:
        contest = contests([_need(row) for row in csv.DictReader(file)])[0]
    return contest._replace(shares=[share for share in contest.shares if share.baseline not in FAIR])


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("panels", nargs="+", metavar="FOLDER=TITLE", help="a sweep's folder, and its panel's title")
    arguments.add_argument("--plot", required=True)
    given = arguments.parse_args()
    figure = Figure(figsize=(10, 0.5 + 2.3 * -(-len(given.panels) // 2)), layout="constrained")
    panels = figure.subplots(-(-len(given.panels) // 2), 2).ravel()
    for axes, (folder, _, title) in zip(panels, (panel.partition("=") for panel in given.panels), strict=False):
        draw_contest(axes, contest := _contest(folder))
        axes.axvspan(axes.get_xlim()[0], 1, color="tab:green", alpha=0.08, lw=0)
        axes.set_title(title, fontsize=9)
        print(verdict(contest, f"the target of {folder}"))
    key = "Measurements needed, as a share of those of plain converters. Green pays. Dots: clips. Diamonds: medians,"
    figure.supxlabel(f"{key} with their 95% intervals.", fontsize=8)
    figure.savefig(given.plot, dpi=110)


if __name__ == "__main__":
    main()
