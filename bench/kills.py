"""Ends a follower at a random moment, as a crash would."""

import random
import signal
from multiprocessing.process import BaseProcess


def kill_at_random(follower: BaseProcess, chance: random.Random, mean_seconds: float) -> None:
    follower.join(chance.expovariate(1 / mean_seconds))
    follower.kill()
    follower.join()
    if follower.exitcode != -signal.SIGKILL:
        raise RuntimeError(f"A follower ended by itself, with code {follower.exitcode}.")
