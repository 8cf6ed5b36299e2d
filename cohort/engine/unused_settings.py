"""Names the settings that a user changed to no effect."""

from collections.abc import Collection, Iterator

from cohort.analyses.declare import Analysis
from cohort.analyses.order import all_analyses
from cohort.engine.cohort_tables import cohort_statistics
from cohort.engine.episode_keys import episode_statistics
from cohort.engine.keys import SERIES_STEP
from cohort.settings import Settings, resolve
from cohort.stats.declare import CohortStatistic, EpisodeStatistic

Step = Analysis | EpisodeStatistic | CohortStatistic


def unused_settings(settings: Settings, ran: Collection[str]) -> Iterator[str]:
    """Yield a notice for the changed settings that only steps read which did not run."""
    steps: list[Step] = [*all_analyses(), *episode_statistics(), *cohort_statistics()]
    preset, unused = resolve(settings.preset).flat(), dict[str, list[str]]()
    for key, value in settings.flat().items():
        section = key.partition(".")[0]
        readers = [step for step in steps if {key, section} & set(step.settings)]
        is_read = any(step.name in ran for step in readers)
        is_read |= section == "measures" and SERIES_STEP in ran
        if value != preset[key] and readers and not is_read:
            unused.setdefault(_needs(readers[0], settings), []).append(key)
    for needs, keys in unused.items():
        yield f"Setting {' and '.join(keys)} changed nothing: {needs}."


def _needs(step: Step, settings: Settings) -> str:
    if isinstance(step, CohortStatistic):
        return f"it applies to the table `{step.reads[0].name}`, which has no rows"
    if isinstance(step, EpisodeStatistic):
        return "it applies to occlusions, and none was measured"
    if not step.enabled(settings):
        return f"it applies to the analysis `{step.name}`, which is switched off"
    phases = f" in phase {' or '.join(step.phases)}" if step.phases else ""
    return f"it applies to signals{phases}, and none was measured"
