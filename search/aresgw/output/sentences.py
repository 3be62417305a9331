"""A detection, or any other time, in a plain sentence or two."""

from aresgw.candidates import catalogue
from aresgw.candidates.detection import Detection
from aresgw.candidates.result import SearchResult
from aresgw.durations import span_of_time
from aresgw.gps import describe_time
from aresgw.looking.picture import NOISE_SNR
from aresgw.looking.surroundings import Surroundings


def _how_often(detection: Detection) -> str:
    far = detection.far
    is_limit = detection.far_is_limit
    source = "by time slides"
    if far is None:
        far = detection.reference_far
        is_limit = detection.reference_far_is_limit
        source = "by the model's reference noise"
    if far is None:
        return "How often noise is this loud has not been measured."
    bound = "less than" if is_limit else "about"
    return f"Expected from noise {bound} once in {span_of_time(1 / far, 2)}, {source}."


def about_detection(detection: Detection) -> str:
    """What it is, and why to believe it."""
    what = detection.name or "A candidate"
    if detection.hardware_injection:
        what += " during a hardware injection"
    if detection.snr is not None:
        what += (
            f" with SNR {detection.snr:.1f} and chirp mass {detection.chirp_mass:.3g} solar masses"
        )
    return f"{what}. {_how_often(detection)}"


def about_time(around: Surroundings, result: SearchResult) -> str:
    """A time at which there is no detection."""
    time = around.time
    where = catalogue.name_at(time) or describe_time(time, 2)
    if any(start <= time < end for start, end in result.analysed):
        said = f"No detection at {where}."
    else:
        reasons = [f": {one.reason}" for one in result.skipped if one.start <= time < one.end]
        said = f"{where} was not searched{''.join(reasons[:1])}."
    if around.fit is None:
        return said
    if around.snr <= NOISE_SNR:
        return f"{said} The best template has SNR {around.snr:.1f}, no more than noise gives."
    return (
        f"{said} The best template has SNR {around.snr:.1f} and chirp mass "
        f"{around.fit.chirp_mass:.3g} solar masses; a glitch can give that too."
    )
