"""Run policies on generated problems: `python tests/generated/run.py --policy sddp --seeds 0:40`."""

import argparse
import traceback

import families
from claims import EPISODES, judge, summary, unit_faults

from spgym.registry import POLICIES, entries


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", action="append", required=True, help="as for spgym evaluate, or all")
    parser.add_argument("--seeds", default="0:20", help="FIRST:STOP[:STEP]")
    parser.add_argument("--case", action="append", help="a problem by its name, such as stock-3")
    parser.add_argument("--longest", type=int, default=60, help="skip longer horizons")
    parser.add_argument("--episodes", type=int, default=EPISODES)
    parser.add_argument("--plain", action="store_true", help="leave money and quantities unscaled")
    parser.add_argument("--units", action="store_true", help="also compare with units of 1e-6 and 1e6")
    parser.add_argument("--verbose", action="store_true", help="show the data, and whole messages")
    return parser.parse_args()


def line(case, verdict, width):
    head = f"{case.name:12} T={case.horizon:<3} {verdict.policy:20} {verdict.seconds:5.1f}s "
    if verdict.refusal:
        return head + f"refused: {verdict.refusal[:width]}"
    bound = "none" if verdict.bound is None else f"{verdict.bound:+.2%}" + "~" * bool(verdict.confidence)
    remarks = [f"FAULT: {each}" for each in verdict.faults] + [each[:width] for each in verdict.warnings]
    return head + f"gap {verdict.gap:+8.2%} ±{verdict.error:.2%}  bound {bound:8} " + "; ".join(remarks)


def main():
    asked = arguments()
    seeds = range(*map(int, asked.seeds.split(":")))
    cases = map(families.named, asked.case) if asked.case else map(families.case, seeds)
    specs = list(entries(POLICIES)) if asked.policy == ["all"] else asked.policy
    verdicts, crashes = {spec: [] for spec in specs}, dict.fromkeys(specs, 0)
    for case in (each for each in cases if each.horizon <= asked.longest):
        if asked.plain:
            case.money = case.quantity = 1.0
        if asked.verbose:
            print(f"{case.name}: optimum {case.optimum:g} of {case.problem(case.money, case.quantity)!r}")
        for spec in specs:
            try:
                verdict = judge(case, spec, episodes=asked.episodes)
                if asked.units and not verdict.refusal:
                    verdict.faults += unit_faults(case, spec, episodes=asked.episodes)
            except Exception as error:
                crashes[spec] += 1
                shown = traceback.format_exc() if asked.verbose else repr(error)[:200]
                print(f"{case.name:12} T={case.horizon:<3} {spec:20} FAULT: {shown}", flush=True)
                continue
            verdicts[spec].append(verdict)
            print(line(case, verdict, None if asked.verbose else 80), flush=True)
    for spec, found in verdicts.items():
        print(f"{summary(spec, found)}; crashed on {crashes[spec]}")


if __name__ == "__main__":
    main()
