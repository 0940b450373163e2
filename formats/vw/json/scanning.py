"""Finds the scalar values in JSON lines of any shape.

Classes of bytes are held as bits, 64 to a word with the first byte in the highest bit, so that
finding the strings takes a few operations for each word.
"""

import numpy as np
from numpy.typing import NDArray

from streambope.formats.vw.words import Index, Mask

Bits = NDArray[np.uint64]
Bytes = NDArray[np.uint8]

_STEP = 2**17  # bytes at a time, so that the work stays in the processor's cache
_ESCAPES = np.isin(np.arange(256), list(b'"\\/bfnrtu'))
_HEXADECIMAL = np.isin(np.arange(256), list(b"0123456789abcdefABCDEF"))


def scan(data: bytes) -> tuple[Index, Index]:
    """Where gaps and values start, by turns; and the bytes that cannot stand where they do.

    A run of line ends counts as a value. `data` ends with one.
    """
    text = np.frombuffer(data + b" " * (64 - len(data) % 64), np.uint8)
    steps = [_classes(text[low : low + _STEP]) for low in range(0, len(text), _STEP)]
    quotes, line_ends, controls, colons, marks = np.hstack(steps).view(">u8").astype(np.uint64)
    faults = [np.zeros(0, np.intp)]
    if b"\\" in data:
        escaped, invalid = _escaped(text)
        quotes &= ~_bits(escaped, len(text))
        faults.append(escaped[invalid] - 1)
    inside = _between(quotes)
    if (inside & line_ends).any():  # a string that is left open ends with its line
        places = _places(line_ends)
        unclosed = places[np.diff(np.isin(places, _places(inside & line_ends)), prepend=False)]
        quotes |= _bits(unclosed, len(text))
        faults.append(unclosed)
        inside = _between(quotes)
    strings = inside | quotes
    bare, follows_string = ~(strings | marks | colons), _after(strings)
    stray = controls & ~line_ends | quotes & inside & (follows_string | _after(bare))
    stray |= bare & follows_string
    if stray.any():
        faults.append(_places(stray))
    keys = _runs_ending_at(strings, strings & _before(colons & ~strings))
    # No sound line starts or ends with a value, and none may run into a line end.
    values = (bare | strings & ~keys) & ~(_before(line_ends) | _after(line_ends)) | line_ends
    cuts = np.concatenate(([0], _places(values ^ _after(values))), dtype=np.int32)
    return cuts, np.concatenate(faults)


def _classes(text: Bytes) -> Bytes:
    """The bits of quotes, line ends, control bytes, colons, and other punctuation or space."""
    folded = text | 32  # which makes braces of brackets
    marks = text <= ord(" ")
    marks |= text == ord(",")
    marks |= folded == ord("{")
    marks |= folded == ord("}")
    flags = (text == ord('"'), text == ord("\n"), text < ord(" "), text == ord(":"), marks)
    return np.array([np.packbits(one) for one in flags])


def _escaped(text: Bytes) -> tuple[Index, Mask]:
    """The bytes that a backslash escapes, and which of them make no valid escape."""
    slashes = np.flatnonzero(text == ord("\\"))
    run_start = np.maximum.accumulate(np.where(np.diff(slashes, prepend=-2) > 1, slashes, 0))
    escaped = slashes[(slashes - run_start) % 2 == 0] + 1
    invalid, is_code = ~_ESCAPES[text[escaped]], text[escaped] == ord("u")
    digits = text.take(escaped[is_code, None] + np.arange(1, 5), mode="clip")
    invalid[is_code] = ~_HEXADECIMAL[digits].all(axis=1)
    return escaped, invalid


def _bits(places: Index, size: int) -> Bits:
    flags = np.zeros(size, bool)
    flags[places] = True
    return np.packbits(flags).view(">u8").astype(np.uint64)


def _places(bits: Bits) -> Index:
    return np.flatnonzero(np.unpackbits(bits.astype(">u8").view(np.uint8)).view(bool))


def _after(bits: Bits) -> Bits:
    moved: Bits = bits >> np.uint64(1)
    moved[1:] |= bits[:-1] << 63
    return moved


def _before(bits: Bits) -> Bits:
    moved: Bits = bits << np.uint64(1)
    moved[:-1] |= bits[1:] >> 63
    return moved


def _between(quotes: Bits) -> Bits:
    """From each opening quote up to its closing one: the parity of the quotes so far."""
    inside = quotes.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        inside ^= inside >> shift
    inside[1:] ^= np.negative(np.bitwise_xor.accumulate(inside[:-1] & 1))
    return inside


def _runs_ending_at(runs: Bits, ends: Bits) -> Bits:
    """Adding a run's last bit clears the run, as the carry travels back to its start."""
    total = runs + ends
    carries = np.flatnonzero(total[1:] < runs[1:])
    while len(carries):
        total[carries] += 1
        carries = carries[(total[carries] == 0) & (carries > 0)] - 1
    return runs & ~total
