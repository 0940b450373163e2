"""The library is a guest in its host's process."""

import subprocess
import sys

HOST = """
import sys
before = dict(sys.modules)
import streambope
rows = [{"x": n % 7, "action": n % 2, "reward": n % 3} for n in range(100)]
streambope.evaluate(rows, always=1)
print([name for name, module in before.items() if sys.modules.get(name) is not module])
stand_in = lambda m: m is None or "Lazy" in type(m).__name__ or (
    type(m).__module__.startswith("streambope"))
print([name for name, module in list(sys.modules.items()) if stand_in(module)])
"""


def test_no_module_is_replaced_blocked_or_deferred():
    ended = subprocess.run([sys.executable, "-c", HOST], capture_output=True, text=True, check=True)
    assert ended.stdout.split() == ["[]", "[]"]
