"""What a benchmark run found: Markdown as it goes, and the raw numbers at the end."""

import os
import platform
import re
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("coffea", "uproot", "awkward", "numba", "root")
    )
    return (
        f"Hardware: {named[1] if named else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GB, "
        f"{platform.system()}. Python {platform.python_version()}, {packages}."
    )


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def table(title: str, header: list[str], rows: list[list[Any]], note: str = "") -> None:
    lines = [header, ["---"] * len(header), *rows]
    print(f"### {title}\n")
    for line in lines:
        print(
            "| " + " | ".join(number(cell) if isinstance(cell, float) else str(cell) for cell in line) + " |"
        )
    print(f"\n{note}\n" if note else "", flush=True)


@dataclass
class Findings:
    machine: str
    raw: dict[str, Any] = field(default_factory=dict)
    targets: list[dict[str, Any]] = field(default_factory=list)
    checks: list[dict[str, Any]] = field(default_factory=list)

    def target(
        self, label: str, reached: float, *, most: float | None = None, least: float | None = None
    ) -> None:
        """A slope can come out negative on a noisy machine, which meets no target."""
        met = 0 < reached <= most if least is None else reached >= least
        bound = f"≤ {number(most)}" if least is None else f"≥ {number(least)}"
        self.targets.append({"target": label, "bound": bound, "reached": reached, "met": bool(met)})

    def check(self, label: str, faults: list[str], passed: str = "agrees") -> None:
        self.checks.append(
            {
                "check": label,
                "faults": faults,
                "outcome": "FAILED: " + "; ".join(faults) if faults else passed,
            }
        )

    def conclude(self) -> None:
        if self.checks:
            table("Agreement", ["check", "outcome"], [[c["check"], c["outcome"]] for c in self.checks])
        if self.targets:
            rows = [
                [t["target"], t["bound"], t["reached"], "met" if t["met"] else "missed"] for t in self.targets
            ]
            table("Targets", ["target", "bound", "reached", ""], rows)
