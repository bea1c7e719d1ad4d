"""Bar charts, as SVG."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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


def _svg(height: int, shapes: Sequence[str]) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {height}"'
        ' font-family="sans-serif" font-size="13">\n' + "\n".join(shapes) + "\n</svg>\n"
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
    for index, (name, colour) in enumerate(drawn):
        shapes.append(_box(_RIGHT + 16, _TOP + 20 * index, 12, 12, f'fill="{colour}"'))
        shapes.append(_text(_RIGHT + 34, _TOP + 20 * index + 11, name))
        for group, parts in bars[name].items():
            x, y = (
                _LEFT + (groups.index(group) + 0.1) * pitch + index * width,
                _BOTTOM * 1.0,
            )
            for level, part in enumerate(parts):
                y -= part * scale
                opacity = 1 if level == len(parts) - 1 else 0.45
                style = f'fill="{colour}" fill-opacity="{opacity}"'
                shapes.append(_box(x, y, width - 1, part * scale, style))
    return _svg(_HEIGHT, shapes)


@dataclass(frozen=True)
class Panel:
    title: str
    unit: str  # It follows each figure.
    pairs: Mapping[str, tuple[float, float]]  # By the label of their row.


def paired_bars(names: tuple[str, str], panels: Sequence[Panel]) -> str:
    """Panels side by side, with two level bars in each row and a scale for each."""
    left, top, pitch, thickness, gap = 170, 62, 38, 14, 60
    colours = (_COLOURS[0], _COLOURS[3])
    labels = list(dict.fromkeys(label for panel in panels for label in panel.pairs))
    height = top + pitch * len(labels)
    width = (_WIDTH - left) / len(panels)
    shapes = [_box(0, 0, _WIDTH, height, 'fill="white"')]
    for i, name in enumerate(names):
        shapes.append(_box(left + 100 * i, 8, 12, 12, f'fill="{colours[i]}"'))
        shapes.append(_text(left + 100 * i + 18, 19, name))
    for row, label in enumerate(labels):
        shapes.append(_text(left - 12, top + row * pitch + 19, label, "end"))
    for column, panel in enumerate(panels):
        x = left + column * width
        shapes.append(_text(x, top - 12, panel.title))
        scale = (width - gap) / max((max(p) for p in panel.pairs.values()), default=1)
        for label, pair in panel.pairs.items():
            for i, figure in enumerate(pair):
                y = top + labels.index(label) * pitch + i * (thickness + 1)
                shapes.append(
                    _box(x, y, figure * scale, thickness, f'fill="{colours[i]}"')
                )
                text = f"{figure:.2f}{panel.unit}"
                shapes.append(_text(x + figure * scale + 5, y + 12, text))
    return _svg(height, shapes)
