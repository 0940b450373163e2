"""Vowpal Wabbit's formats. One look at a log tells them apart, so only `TEXT` takes it unasked."""

from streambope.formats.batch import ReadOptions
from streambope.formats.format import TextFormat
from streambope.formats.io.lines import Decoder
from streambope.formats.vw.detect import choose_decoder


def _sniff(head: bytes, source: str, options: ReadOptions) -> Decoder | None:
    return choose_decoder(head, options.format, source)


def _if_named(head: bytes, source: str, options: ReadOptions) -> Decoder | None:
    return _sniff(head, source, options) if options.format else None


TEXT = TextFormat(name="vw", sniff=_sniff)
EVAL = TextFormat(name="vw-eval", sniff=_if_named)
DSJSON = TextFormat(name="dsjson", sniff=_if_named, self_delimiting=True)
