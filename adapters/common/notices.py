"""What every summary and report of an analysis must say."""

from wardbeat.engine import Episode, Results

from .text import elapsed

ADVISORY = (
    "wardbeat is advisory: it is not a cleared medical device and does not replace a bedside "
    "monitor's alarms."
)


def plugin_failures(results: Results) -> list[str]:
    """One sentence for each plugin that failed, since its silence would pass for a clean ECG."""
    first: dict[str, Episode] = {}
    for episode in results.episodes:
        if episode.kind.name == "plugin_failed":
            first.setdefault(episode.plugin, episode)
    return [
        f"Plugin {plugin} failed at {elapsed(episode.start_s)}, so findings may be missing: "
        f"{episode.details.get('cause', 'no cause is known')}"
        for plugin, episode in first.items()
    ]
