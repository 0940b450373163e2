"""The kinds of log that can be simulated, by name."""

from typing import TYPE_CHECKING

from streambope.core.registry import Registry

if TYPE_CHECKING:
    from streambope.simulate.kind import Kind

KINDS: "Registry[Kind]" = Registry(
    "--kind",
    "streambope.simulate",
    {"shop": "shop:KIND", "production": "production:KIND", "slates": "slates:KIND"},
)
