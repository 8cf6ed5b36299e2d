"""Computes episodes in the task of their recordings, while those rows are still in memory."""

import logging
from collections.abc import Mapping, Sequence
from functools import cached_property

from cohort.analyses.apply import Output
from cohort.engine.batch import Batch
from cohort.engine.episode_keys import EpisodeKeys, recordings_of
from cohort.engine.episode_task import add_episodes, sides_of
from cohort.engine.keys import Keys
from cohort.engine.work import EpisodeWork, RecordingWork, SideWork
from cohort.lake.parts import Part
from cohort.settings import Settings
from cohort.study import Episode, Stretch

log = logging.getLogger(__name__)


class Pairs:
    """What is not computed here, for whatever reason, gets a task of its own afterwards."""

    def __init__(self, batch: Batch, keys: Keys, settings: Settings) -> None:
        self._batch, self._keys, self._settings = batch, keys, settings
        self._work: dict[str, RecordingWork] = {}
        self._side_keys: dict[str, Mapping[str, str]] = {}
        self._outputs: dict[str, list[Output]] = {}
        self._stored: dict[str, tuple[float | None, tuple[Part, ...]]] = {}

    @cached_property
    def _episode_keys(self) -> EpisodeKeys:
        return EpisodeKeys(self._keys, self._settings)

    def add(
        self,
        work: RecordingWork,
        step_keys: Mapping[str, str],
        outputs: Mapping[str, Sequence[Output]],
        duration_s: float | None,
    ) -> None:
        """Take a recording that is done, and compute the episodes that waited for it."""
        if not (work.is_side and self._keys.analyses):
            return
        name, keys = work.recording, self._episode_keys.of_side(step_keys)
        self._work[name], self._side_keys[name] = work, keys
        self._outputs[name] = [output for step in keys for output in outputs.get(step, ())]
        parts = tuple(work.known[key].part for step, key in keys.items() if step not in outputs)
        self._stored[name] = duration_s, parts
        for episodes in work.episodes:
            if self._work.keys() >= recordings_of(episodes):
                try:
                    self._compute(episodes)
                except Exception:  # its own task reports the fault
                    log.debug("An episode of %s failed", name, exc_info=True)

    def _compute(self, episodes: Sequence[Episode]) -> None:
        def side(stretch: Stretch) -> SideWork:
            return SideWork(stretch, *self._stored[stretch.recording])

        first = episodes[0].occlusion
        keys, known = (
            self._episode_keys.of(episodes, self._side_keys),
            self._work[first.recording].known,
        )
        if missing := {name: key for name, key in keys.items() if key not in known}:
            sides = sides_of(episodes, self._side_keys, side)
            work = EpisodeWork(first.recording, first.patient, sides, missing)
            add_episodes(self._settings, self._batch, work, self._outputs)
