"""matplotlib, loaded only when a picture is asked for."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".svg", ".pdf")


def check_plot_path(text: str) -> Path:
    """Raise ValueError now for what would otherwise fail only after a long run."""
    path = Path(text)
    if path.suffix.lower() not in FORMATS:
        raise ValueError(f"{text!r} does not end in {', '.join(FORMATS)}")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {str(path.parent)!r} does not exist")
    require_matplotlib()
    return path


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ValueError("plots need matplotlib: install the extra, maxgossip[plot]") from None


def new_figure(width: float, height: float) -> "Figure":
    """A figure, in inches, that needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=120, layout="constrained")
