"""Numbering the distinct values of a column, straight from its Arrow buffers."""

import numpy as np

from tetens.kernels.rows.load import is_valid
from tetens.kernels.runtime.compile import inline, kernel
from tetens.kernels.runtime.machine import int64, pointer, word_at
from tetens.kernels.runtime.records import Codes, Integers

MOST_CODES = 255
SLOTS = 1024
TEXT = 16  # the width of a string view
_KEY_BYTES = 20


@inline
def _text_key(view: int, buffers: int) -> tuple[int, int, int, int]:
    """Three words that hold all of a text of up to 20 bytes, and its address.

    A view is a length and either up to 12 bytes, padded with zeros, or 4 bytes and a place.
    """
    head, rest = word_at(view), word_at(view + 8)
    length = head & 0xFFFFFFFF
    apart = -int64(length > 12)  # a mask, as a branch would often be mispredicted
    elsewhere = word_at(buffers + 8 * (rest & 0xFFFFFFFF & apart)) + (rest >> 32)
    text = (elsewhere & apart) | ((view + 4) & ~apart)
    return head, word_at(text + 4), word_at(text + max(length, 12) - 8), text


@inline
def _same_text(a: int, b: int, length: int) -> bool:
    same = True
    for k in range(length):
        same &= pointer(a, np.uint8)[k] == pointer(b, np.uint8)[k]
    return same


@inline
def _number(
    width: int, data: int, buffers: int, validity: int, first_bit: int, slots: Integers,
    firsts: Integers, codes: Codes,
) -> int:  # fmt: skip
    count = 0
    for row in range(len(codes)):
        head = middle = tail = text = 0
        if validity and not is_valid(validity, first_bit + row):
            middle = -1
        elif width == TEXT:
            head, middle, tail, text = _text_key(data + TEXT * row, buffers)
        elif width == 8:
            head = pointer(data, np.int64)[row]
        elif width == 4:
            head = int64(pointer(data, np.int32)[row])
        else:
            head = int64(pointer(data, np.uint8)[row])
        place = ((head + 3 * middle + 5 * tail) * 0x1E3779B97F4A7C15 >> 54) & (SLOTS - 1)
        while True:
            slot = pointer(int64(slots.ctypes.data) + 64 * place, np.int64)
            if (slot[0] ^ head) | (slot[1] ^ middle) | (slot[2] ^ tail) == 0:
                length = head & 0xFFFFFFFF
                if width != TEXT or length <= _KEY_BYTES or _same_text(text, slot[4], length):
                    break
            elif slot[3] < 0:
                if count == MOST_CODES:
                    return -1
                slot[0], slot[1], slot[2], slot[3], slot[4] = head, middle, tail, count, text
                firsts[count], count = row, count + 1
                break
            place = (place + 1) & (SLOTS - 1)
        codes[row] = slot[3]
    return count


@kernel
def number_values(
    width: int, data: int, buffers: int, validity: int, first_bit: int, slots: Integers,
    firsts: Integers, codes: Codes,
) -> int:  # fmt: skip
    """Give each row its value's code, and each code its first row. Null is a value too.

    Returns the number of codes, or −1 if there are too many. `slots` is [SLOTS, 8], all −1.
    """
    if width == TEXT:
        return _number(TEXT, data, buffers, validity, first_bit, slots, firsts, codes)
    return _number(width, data, buffers, validity, first_bit, slots, firsts, codes)
