"""Looking at one time in the strain that a search has planned."""

from aresgw.output.close_up import CloseUp, make_close_up
from aresgw.scan.viewer import StrainViewer
from aresgw_engines.aliases import moved_names


class Inspector(StrainViewer):
    """Whitened strain, spectra and close-ups of an open `aresgw.pipeline.Search`.

    It may be used from several threads, before or after the search has run.
    """

    pieces = StrainViewer.slices
    """The name that `slices` was released under."""

    def close_up(self, time: float) -> CloseUp:
        """Q-transforms and matched traces around GPS `time`."""
        return make_close_up(self, time)


__getattr__ = moved_names(__name__)
