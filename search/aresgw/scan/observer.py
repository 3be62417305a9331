"""Following a search while it runs."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aresgw.scan.chunks import ChunkResult
    from aresgw.scan.geometry import Chunk
    from aresgw.scan.scoring import ScoredSlice


class Observer:
    """Subclass this to show progress. Methods run on worker threads; raise to stop the search."""

    def checkpoint(self) -> None:
        """Called between short steps of work."""

    def planned(self, seconds: float) -> None:
        """The search will score this many `seconds` of strain, counting each time slide."""

    def advanced(self, seconds: float) -> None:
        """That many more `seconds` are done."""

    def scored(self, piece: "ScoredSlice") -> None:
        """A slice was scored in this process. Slices come in no particular order."""

    def finished(self, chunk: "Chunk", result: "ChunkResult") -> None:
        """A chunk is done, with its time slides. Chunks come in no particular order."""
