"""Runs the named sections of the benchmarks or slow checks, as a Markdown table."""

import sys
import warnings


def run(sections, header):
    """Each section yields rows of a label, a result, a target and whether it is met."""
    by_name = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"No section {sorted(unknown)}. Choose from {list(by_name)}.")
    warnings.showwarning = lambda *_, **__: None  # a filter would not survive imports
    print(f"| {header} | Measured | Target |\n|---|---|---|")
    all_met = True
    for name in sys.argv[1:] or by_name:
        for label, result, target, is_met in by_name[name]():
            print(
                f"| {label} | {result} | {target}{'' if is_met else ' MISSED'} |",
                flush=True,
            )
            all_met &= bool(is_met)
    sys.exit(0 if all_met else 1)
