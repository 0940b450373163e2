"""Runs a command, and then prints its seconds and its memory, summed over its processes.

python -S bench/measure.py PIPED_FILE_OR_NOTHING COMMAND...

A child's peak memory starts at its parent's, so this small process stands between the benchmark
and the command. The sum is of each process's own peak, whenever that was. It needs Linux.
"""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from threading import Thread


def descendants(process: int) -> list[int]:
    lists = Path(f"/proc/{process}/task").glob("*/children")
    children = [int(child) for path in lists for child in path.read_text().split()]
    return children + [below for child in children for below in descendants(child)]


def watch(process: int, peaks: dict[int, int]) -> None:
    while True:
        with suppress(OSError):  # a process or a thread has just ended
            for child in descendants(process):
                status = Path(f"/proc/{child}/status").read_text()
                if peak := re.search(r"VmHWM:\s*(\d+)", status):
                    peaks[child] = int(peak[1])
        time.sleep(0.1)


def main(piped: str, *command: str) -> None:
    pipe = subprocess.Popen(["cat", piped], stdout=subprocess.PIPE).stdout if piped else None
    peaks: dict[int, int] = {}
    start = time.perf_counter()
    process = subprocess.Popen(command, stdin=pipe).pid
    Thread(target=watch, args=(process, peaks), daemon=True).start()
    _, status, usage = os.wait4(process, 0)
    figures = {
        "seconds": time.perf_counter() - start,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "peak_mb": (usage.ru_maxrss + sum(peaks.values())) * 1024 / 1e6,
        "processes": 1 + len(peaks),
    }
    print(json.dumps(figures))
    sys.exit(os.waitstatus_to_exitcode(status))


if __name__ == "__main__":
    main(*sys.argv[1:])
