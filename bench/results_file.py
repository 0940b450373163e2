"""Writes a benchmark's figures, with the machine that gave them."""

import json
import os
import platform
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"


def save(path: Path, figures: dict[str, Any]) -> None:
    machine = {
        "cores": os.cpu_count(),
        "processor": _processor(),
        "python": platform.python_version(),
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(_rounded({"machine": machine, **figures}), indent=1) + "\n")


def saved(path: Path) -> dict[str, Any]:
    """The figures that are there, for a run that replaces only some of them."""
    return json.loads(path.read_text()) if path.exists() else {}


def _processor() -> str:
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())


def _rounded(item: Any) -> Any:
    if isinstance(item, dict):
        return {key: _rounded(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_rounded(value) for value in item]
    return float(f"{item:.4g}") if isinstance(item, float) else item
