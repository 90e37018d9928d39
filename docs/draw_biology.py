"""Draws the three ways in which a site gains three alleles, for biology.md."""

import pathlib

import matplotlib.pyplot as plt

COLOURS = {"a": "0.55", "b": "#0072B2", "c": "#D55E00"}
NUM_TIPS = 6
# Each inner node's time and children. Nodes 0 to 5 are the tips.
INNER = {6: (1, 0, 1), 7: (2.1, 6, 2), 8: (1.3, 4, 5), 9: (2.6, 3, 8), 10: (3.8, 7, 9)}
# The node below each mutation, and whether both sit at the top of their branches.
CASES = {
    "Nested\nc arose from b": ({7: "b", 6: "c"}, False),
    "Nonnested\nb and c arose apart": ({6: "b", 8: "c"}, False),
    "Simultaneous\none event made both": ({6: "b", 2: "c"}, True),
}


def place(node):
    if node < NUM_TIPS:
        return node, 0
    time, left, right = INNER[node]
    return (place(left)[0] + place(right)[0]) / 2, time


def draw(ax, node, allele, mutations, at_once):
    x, y = place(node)
    if node < NUM_TIPS:
        ax.text(x, -0.15, allele, color=COLOURS[allele], ha="center", va="top", size=14)
        return
    for child in INNER[node][1:]:
        child_x, child_y = place(child)
        new = mutations.get(child, allele)
        change = y - 0.15 if at_once else (y + child_y) / 2
        ax.plot([x, child_x, child_x], [y, y, change], color=COLOURS[allele], lw=2)
        ax.plot([child_x, child_x], [change, child_y], color=COLOURS[new], lw=2)
        if child in mutations:
            ax.plot(child_x, change, "*", color=COLOURS[new], ms=16, zorder=3)
        draw(ax, child, new, mutations, at_once)


if __name__ == "__main__":
    figure, panels = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
    for ax, (title, case) in zip(panels, CASES.items(), strict=True):
        draw(ax, max(INNER), "a", *case)
        ax.set(title=title, xlim=(-0.7, 5.7), ylim=(-0.6, 4))
        ax.axis("off")
    figure.savefig(pathlib.Path(__file__).parent / "figures/mutations.png", dpi=90)
