"""The keys of the episode statistics, which the client and the workers both make."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

from cohort.engine.keys import SERIES_STEP, Keys, settings_digest
from cohort.lake.ingests import digest
from cohort.registry import declared
from cohort.settings import Settings
from cohort.stats.declare import EpisodeStatistic
from cohort.study import Episode, Stretch
from cohort.tables.hfqrs import HFQRS
from cohort.tables.measures import MEASURES

#: The tables that a Side holds.
SIDE_TABLES = (MEASURES, HFQRS)


@cache
def episode_statistics() -> tuple[EpisodeStatistic, ...]:
    return tuple(declared("cohort.stats", EpisodeStatistic))


def by_occlusion(episodes: Iterable[Episode]) -> dict[str, list[Episode]]:
    """Group episodes by the recording of their occlusion, under which their results are kept."""
    found = defaultdict(list)
    for episode in episodes:
        found[episode.occlusion.recording].append(episode)
    return found


def recordings_of(episodes: Iterable[Episode]) -> set[str]:
    return {side.recording for each in episodes for side in (each.occlusion, each.control) if side}


class EpisodeKeys:
    def __init__(self, keys: Keys, settings: Settings) -> None:
        making = (a.name for a in keys.analyses if set(a.tables) & {*SIDE_TABLES})
        self._side_steps, flat = [SERIES_STEP, *making], settings.flat()
        self._statistics = {
            s.name: digest(s.name, s.version, settings_digest(flat, s.settings))
            for s in episode_statistics()
        }

    def of_side(self, step_keys: Mapping[str, str]) -> dict[str, str]:
        """Return those of a recording's steps whose rows the statistics read."""
        return {step: step_keys[step] for step in self._side_steps if step in step_keys}

    def of(
        self, episodes: Sequence[Episode], sides: Mapping[str, Mapping[str, str]]
    ) -> dict[str, str]:
        """Return each statistic's key. ``sides`` has ``of_side`` for each sound recording."""

        def side_keys(stretch: Stretch | None) -> list[str] | None:
            own = sides.get(stretch.recording) if stretch else None
            return None if own is None else list(own.values())

        inputs = digest([(e, side_keys(e.occlusion), side_keys(e.control)) for e in episodes])
        return {name: digest(statistic, inputs) for name, statistic in self._statistics.items()}
