"""What a picture's file says of its time points and channels, which a restored picture keeps."""

from __future__ import annotations

from dataclasses import dataclass, replace

Colour = tuple[int, int, int]  # red, green and blue, each from 0 to 255


@dataclass(frozen=True)
class Legend:
    """There are names and colours for all of the channels, or for none."""

    time_step_s: float | None = None
    names: tuple[str, ...] = ()
    colours: tuple[Colour, ...] = ()

    def of_channels(self, chosen: range) -> Legend:
        """Return the legend of some of the channels."""
        span = slice(chosen.start, chosen.stop)
        return replace(self, names=self.names[span], colours=self.colours[span])
