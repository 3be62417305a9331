"""From triggers to a result: detections, their false-alarm rates and their names."""
