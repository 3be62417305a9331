"""The search's messages name the command line's flags. In the window they name its controls."""

import re

_REPLACEMENTS = (
    (r"Measure the rates with --background-time\.", "Estimate significance measures the rates."),
    (r", or on long ones a larger --chunk-seconds", ""),
    (r"Try --engine onnxruntime --precision fp32\.", "Choose the onnxruntime engine."),
    (r", or check --quality, .* --segments good time\.", "."),
    (r"The files state their own start times; --gps-start", "The start time that you gave"),
    (r"--sample-rate does not apply", "the rate that you gave does not apply"),
    (r"from --start to --end", "that were asked for"),
    (r"--end must come after --start", "The end must come after the start"),
    (r"--start and --end", "the times that were asked for"),
    (r"Check --h1 and --l1\.", "Open the files again."),
)


def for_the_window(message: str) -> str:
    """Any flag that is left has no control, so the message then says where it belongs."""
    for pattern, replacement in _REPLACEMENTS:
        message = re.sub(pattern, replacement, message)
    if re.search(r"(^|\s)--[a-z]", message) and not re.search(r"aresgw-[a-z]+ ", message):
        message += " (Names with two dashes are options of the aresgw-run command.)"
    return message
