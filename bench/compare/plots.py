"""Bar charts, as SVG."""

import math
from collections.abc import Mapping, Sequence
from html import escape

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = "#0072b2 #d55e00 #e69f00 #999999 #cc79a7 #56b4e9 #009e73 #f0e442".split()
_WIDTH, _HEIGHT = 860, 320
_LEFT, _RIGHT, _TOP, _BOTTOM = 80, 700, 40, 285

# For each series and group, the parts of a bar from the bottom up.
Bars = Mapping[str, Mapping[str, Sequence[float]]]


def _text(x: float, y: float, text: str, anchor: str = "start") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _box(x: float, y: float, width: float, height: float, style: str) -> str:
    return (
        f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}"'
        f' height="{height:.1f}" {style}/>'
    )


def _ticks(highest: float) -> list[float]:
    """Round numbers from 0 to `highest` or just beyond."""
    power = 10.0 ** math.floor(math.log10(highest / 5))
    step = next(power * m for m in (1, 2, 5, 10) if highest / (power * m) <= 6)
    return [i * step for i in range(math.ceil(highest / step) + 1)]


def bar_chart(title: str, groups: Sequence[str], bars: Bars) -> str:
    """A series keeps its place in the palette even if it has no bars."""
    highest = max(sum(parts) for series in bars.values() for parts in series.values())
    ticks = _ticks(highest or 1)
    scale = (_BOTTOM - _TOP) / ticks[-1]
    shapes = [_box(0, 0, _WIDTH, _HEIGHT, 'fill="white"'), _text(_LEFT, 22, title)]
    for tick in ticks:
        y = _BOTTOM - tick * scale
        shapes.append(_box(_LEFT, y, _RIGHT - _LEFT, 1, 'fill="#ddd"'))
        shapes.append(_text(_LEFT - 8, y + 4, f"{tick:,.10g}", "end"))
    pitch = (_RIGHT - _LEFT) / len(groups)
    for i, group in enumerate(groups):
        shapes.append(_text(_LEFT + (i + 0.5) * pitch, _BOTTOM + 20, group, "middle"))

    drawn = [(name, colour) for name, colour in zip(bars, _COLOURS) if bars[name]]
    width = 0.8 * pitch / len(drawn)
    for place, (name, colour) in enumerate(drawn):
        shapes.append(_box(_RIGHT + 16, _TOP + 20 * place, 12, 12, f'fill="{colour}"'))
        shapes.append(_text(_RIGHT + 34, _TOP + 20 * place + 11, name))
        for group, parts in bars[name].items():
            x, y = (
                _LEFT + (groups.index(group) + 0.1) * pitch + place * width,
                _BOTTOM * 1.0,
            )
            for level, part in enumerate(parts):
                y -= part * scale
                opacity = 1 if level == len(parts) - 1 else 0.45
                style = f'fill="{colour}" fill-opacity="{opacity}"'
                shapes.append(_box(x, y, width - 1, part * scale, style))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}"'
        ' font-family="sans-serif" font-size="13">\n' + "\n".join(shapes) + "\n</svg>\n"
    )
