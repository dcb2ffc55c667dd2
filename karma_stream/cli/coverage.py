"""Say what a command watched and what it did not, so that "no alerts" can be trusted."""

from karma_stream.alerts import wording
from karma_stream.detect.detector import Coverage
from karma_stream.pipeline.engine import Engine
from karma_stream.words.text import count


def coverage(engine: Engine, samples: Coverage | None) -> list[str]:
    """`samples` is that of the intake's detector, if the input was samples."""
    lines, settings, windows = [], engine.settings, engine.clusterer.count
    if windows <= settings.warmup:
        lines.append(
            f"The clusters were not watched for change: the first {settings.warmup:,} windows are "
            f"their warm-up, and the input made {windows:,}."
        )
    if not settings.watch:
        return [*lines, "Single keys were not watched, as the model has that off; add --watch."]
    if samples:
        return lines + _covered(samples, "sample", settings.max_keys)
    if (whole := engine.window_detector.coverage()).keys:
        return lines + _covered(whole, "window", settings.max_keys)
    return [*lines, "Single keys were not watched, as the windows have no keys."]


def _covered(found: Coverage, unit: str, limit: int) -> list[str]:
    keys, young = len(found.keys), found.young
    some = f"{keys - len(young):,} of " if young else ""
    within = f" in {count(found.sources, 'source')}" if found.sources < keys else ""
    lines = [f"Watched {some}{count(keys, 'key')}{within}, {unit} by {unit}."]
    if young:
        lines.append(
            f"Not watched, with no more than the {found.watched_from} {unit}s that it takes to "
            f"learn what is usual: {wording.names(young)}."
        )
    if found.refused:
        lines.append(
            f"Not watched: {count(found.refused, unit)} of keys past the limit of {limit:,}."
        )
    if found.late:
        lines.append(f"Not watched: {count(found.late, unit)} at or before a time already seen.")
    if keys > len(young) and not found.timed:
        lines.append("Without times, a key that falls silent or breaks a daily habit is not seen.")
    return lines
