"""The passes between a field on the voxels and its spectrum, with neighbouring lines in the lanes.

The spectrum is (layers // 2 + 1, real and imaginary, d, rows, columns), in single precision.
`lines` is a thread's memory: (lines, padded length, real and imaginary, lanes).
"""

from dmn.base.physics import Array
from dmn.kernels.algebra import Real
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import compiled, inlined
from dmn.kernels.lanes import LANES, WIDTH, zero
from dmn.kernels.point import Dims
from rve.dns.fft.fourier import PARTS, TransformPlan, transform
from rve.dns.intrinsics import load, load_some, store, store_some, transpose

PAIR = 2 * WIDTH


@inlined
def line_of(dims: Dims, lines: Array, number: int) -> Block:
    return tail(rows(lines, zero(dims.lanes), (PARTS,)), number * lines.shape[1])


@compiled
def to_spectrum(
    dims: Dims,
    plan: TransformPlan,
    field: Array,
    spectrum: Array,
    first: int,
    last: int,
    lines: Array,
) -> None:
    """Two real lines go through one transform, as its real and its imaginary part."""
    (layers, size), count = field.shape, len(lines) - 1
    for start in range(first, last, count * PAIR):
        bundle = range(start, min(start + count * PAIR, last), PAIR)
        for layer in range(layers):
            for number, x in enumerate(bundle):
                entry = line_of(dims, lines, number)[layer]
                entry[0], entry[1] = _load_pair(field, layer * size + x, last - x)
        for number in range(len(bundle)):
            transform(plan, line_of(dims, lines, number), line_of(dims, lines, count))
        for k in range(len(spectrum)):
            for number, x in enumerate(bundle):
                line, place = line_of(dims, lines, number), 2 * k * size + x
                a, b = line[k], line[layers - k if k else 0]
                real = 0.5 * (a[0] + b[0]), 0.5 * (a[1] + b[1])
                imaginary = 0.5 * (a[1] - b[1]), 0.5 * (b[0] - a[0])
                _store_pair(spectrum, place, real, last - x)
                _store_pair(spectrum, place + size, imaginary, last - x)


@compiled
def to_layers(
    dims: Dims,
    plan: TransformPlan,
    field: Array,
    spectrum: Array,
    first: int,
    last: int,
    lines: Array,
) -> None:
    (layers, size), count = field.shape, len(lines) - 1
    for start in range(first, last, count * PAIR):
        bundle = range(start, min(start + count * PAIR, last), PAIR)
        for k in range(len(spectrum)):
            for number, x in enumerate(bundle):
                line, place = line_of(dims, lines, number), 2 * k * size + x
                real = _load_pair(spectrum, place, last - x)
                imaginary = _load_pair(spectrum, place + size, last - x)
                a, b = line[k], line[layers - k if k else 0]
                a[1], a[0] = real[0] - imaginary[1], real[1] + imaginary[0]
                b[1], b[0] = real[0] + imaginary[1], real[1] - imaginary[0]
        for number in range(len(bundle)):
            transform(plan, line_of(dims, lines, number), line_of(dims, lines, count))
        for layer in range(layers):
            for number, x in enumerate(bundle):
                entry = line_of(dims, lines, number)[layer]
                _store_pair(field, layer * size + x, (entry[1], entry[0]), last - x)


@inlined
def _load_pair(array: Array, index: int, count: int) -> tuple[Real, Real]:
    return load_some(array, index, count), load_some(array, index + WIDTH, count - WIDTH)


@inlined
def _store_pair(array: Array, index: int, pair: tuple[Real, Real], count: int) -> None:
    store_some(array, index, pair[0], count)
    store_some(array, index + WIDTH, pair[1], count - WIDTH)


@inlined
def across_rows(
    dims: Dims, plan: TransformPlan, spectrum: Array, first: int, last: int, lines: Array, back: int
) -> None:
    _, _, d, count, columns = spectrum.shape
    part = d * count * columns
    for plane in range(d * first, d * last if count > 1 else 0):
        start = (plane // d * d + plane) * count * columns
        real, imaginary = start + back * part, start + (1 - back) * part
        for x in range(0, columns, WIDTH):
            line = line_of(dims, lines, 0)
            for row in range(count):
                line[row, 0] = load_some(spectrum, real + row * columns + x, columns - x)
                line[row, 1] = load_some(spectrum, imaginary + row * columns + x, columns - x)
            transform(plan, line, line_of(dims, lines, 1))
            for row in range(count):
                store_some(spectrum, real + row * columns + x, line[row, 0], columns - x)
                store_some(spectrum, imaginary + row * columns + x, line[row, 1], columns - x)


@inlined
def copy_pencils(
    spectrum: Array, first: int, used: int, component: int, line: Block, back: int
) -> None:
    """Copy the spectrum's rows into a line's lanes, or `back`. Unused lanes repeat the last row."""
    (d, count, columns), square = spectrum.shape[2:], scratch(line, (LANES,))
    starts, whole = scratch(0.0, (LANES,)), columns // WIDTH * WIDTH
    for lane in range(WIDTH):
        layer, row = divmod(first + min(lane, used - 1), count)
        starts[lane] = ((2 * layer * d + component) * count + row) * columns
    for part in range(2):
        offset, side = part * d * count * columns, part ^ back
        for x in range(0, whole, WIDTH):
            for i in range(WIDTH):
                square[i] = (
                    line[x + i, side] if back else load(spectrum, int(starts[i]) + offset + x)
                )
            transpose(square)
            for i in range(used if back else WIDTH):
                if back:
                    store(spectrum, int(starts[i]) + offset + x, square[i])
                else:
                    line[x + i, side] = square[i]
        for x in range(whole, columns):
            entries = rows(line[x], 0.0, (LANES,))[side]
            for lane in range(used if back else WIDTH):
                if back:
                    spectrum.flat[int(starts[lane]) + offset + x] = entries[lane]
                else:
                    entries[lane] = spectrum.flat[int(starts[lane]) + offset + x]
