"""LZF without a header, as UIMF stores its spectra."""

_LONGEST_LITERAL = 32
_LONG_COPY = 7


def decompress(data: bytes) -> bytearray:
    """Raises ValueError if `data` is cut short or points before its own start."""
    output, position, end = bytearray(), 0, len(data)
    try:
        while position < end:
            control = data[position]
            if control < _LONGEST_LITERAL:
                output += data[position + 1 : position + control + 2]
                position += control + 2
                continue
            count = control >> 5
            if count == _LONG_COPY:
                position += 1
                count += data[position]
            count += 2
            back = ((control & 31) << 8) + data[position + 1] + 1
            position += 2
            if back > len(output):
                raise ValueError("a compressed spectrum refers to bytes before its start")
            # A copy that overlaps its own output repeats the last bytes.
            output += output[-back : count - back] if count < back else (output[-back:] * (count // back + 1))[:count]
    except IndexError:
        position = end + 1
    if position > end:
        raise ValueError("a compressed spectrum is cut short")
    return output
