"""A lake as users open it."""

import os
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from cohort.api import overview
from cohort.errors import JobError
from cohort.lake.catalogue import Catalogue
from cohort.lake.snapshot import PENDING, Snapshot, find_version

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from cohort.analyses.own.views import Beat, MeasuredRecording
    from cohort.api.compare import Comparison
    from cohort.api.own_indices import OwnIndices
    from cohort.engine.run import Summary
    from cohort.viewer.handle import Viewer


class Lake(Snapshot):
    """One run of a lake: its tables, signals and provenance. Get one from ``cohort.open``."""

    summary: "Summary | None" = None
    """What the run did, on a lake that ``cohort.run`` returned."""

    def signals(
        self, phase: str | None = None, leads: Sequence[str] | None = None
    ) -> "xr.DataArray":
        """Return the signals of all patients as one lazy array.

        Gaps, absent leads and the padding after shorter stretches are NaN.

        Parameters
        ----------
        phase
            Each patient gives their first stretch in this phase, from its start. The default is
            their first in any phase.
        leads
            The default is the recorded ECG leads and any limb leads that follow from them.
            ``-aVR``, ``X``, ``Y`` and ``Z`` can be named too.

        Returns
        -------
        xarray.DataArray
            Patient × lead × sample in µV, backed by dask.

        Examples
        --------
        >>> lake = cohort.open("out/lake")
        >>> lake.signals("control", ["V2", "V5"]).shape[:2]
        (12, 2)
        """
        from cohort.api.signals import signal_view

        return signal_view(self, phase, leads)

    def median_beats(
        self, phase: str | None = None, leads: Sequence[str] | None = None
    ) -> "xr.DataArray":
        """Return the median beat of each row of ``resting`` as one lazy array.

        A recording with several resting stretches appears once for each. What was not measured is
        NaN.

        Parameters
        ----------
        phase
            Only the stretches in this phase. The default is all.
        leads
            The default is every lead that has one, the standard twelve first.

        Returns
        -------
        xarray.DataArray
            Recording × lead × time in µV, backed by dask, from −500 to 698 ms in steps of 2.
            ``stretch``, ``patient``, ``group`` and ``phase`` lie along the recordings.

        Examples
        --------
        >>> lake = cohort.open("out/lake")
        >>> lake.median_beats("control", ["V2", "V5"]).shape
        (12, 2, 600)
        """
        from cohort.api.median_beats import median_beat_view

        return median_beat_view(self, phase, leads)

    def dataset(self) -> "xr.Dataset":
        """Return Δ and R, levels, differences and effects lazily, and each group's coherence.

        Returns
        -------
        xarray.Dataset
            ``delta`` and ``ratio`` stand by episode × lead × index × time. ``level`` stands by
            stretch, ``difference`` by visit and ``effect`` by question, each × level_lead ×
            level_index. Coordinates such as ``visit_patient`` and ``question_contrast`` name them.

        Examples
        --------
        >>> lake = cohort.open("out/lake")
        >>> lake.dataset()["delta"].sel(lead="V2", index="st_j60_uv").sizes["episode"]
        12
        """
        from cohort.stats.designs.dataset import designs_dataset
        from cohort.stats.modulation.dataset import modulation_dataset
        from cohort.stats.occlusion.dataset import changes_dataset

        changes = changes_dataset(self.table("changes"), self.table("episodes").collect())
        return changes.merge(modulation_dataset(self.table)).merge(designs_dataset(self._as_stored))

    def compare(
        self, other: "Lake | int | None" = None, tables: str | Sequence[str] | None = None
    ) -> "Comparison":
        """Set this version beside another, as for a sensitivity analysis.

        Parameters
        ----------
        other
            A version's number, or a version of any lake. The default is the one before this.
        tables
            The tables whose movement is summed up. The default is every table of results but those
            with a row for each beat.

        Returns
        -------
        Comparison
            The settings and recordings that differ, and how far each result moved from ``other``.

        Examples
        --------
        >>> lake = cohort.open("out/lake")
        >>> comparison = lake.compare(1)
        >>> comparison.settings.height, comparison.recordings.height
        (0, 0)
        """
        from cohort.api.compare import Comparison

        if other is None:
            earlier = [number for number in Catalogue(self._files).runs() if number < self.version]
            if not earlier:
                raise JobError(f"The lake has no version before {self.version} to compare it with.")
            other = max(earlier)
        return Comparison(other if isinstance(other, Lake) else open(self.url, other), self, tables)

    def versions(self) -> pl.DataFrame:
        """Return a row for each run that the lake holds now.

        Returns
        -------
        polars.DataFrame
            The columns ``version``, ``started_at``, ``title``, ``preset`` and ``source``.

        Examples
        --------
        >>> cohort.open("out/lake").versions().select("version", "preset").row(0)
        (1, 'romero')
        """
        columns = ("started_at", "title", "preset", "source")
        return pl.DataFrame(
            {"version": version, **{name: run[name] for name in columns}}
            for version, run in Catalogue(self._files).runs().items()
        )

    def export(
        self,
        out: str | os.PathLike[str],
        tables: str | Sequence[str] | None = None,
        *,
        format: str = "csv",
        overwrite: bool = False,
    ) -> list[Path]:
        """Write tables to a folder, each with its data dictionary, and return the files.

        Parameters
        ----------
        out
            A local folder outside the lake.
        tables
            Names of tables. ``patients`` is a wide one for R and SPSS, with one row a patient.
            The default is that and every table with rows.
        format
            ``csv``, ``xlsx`` or ``parquet``. ``wfdb`` writes beats, marks and ST episodes as
            annotations.
        overwrite
            Replace files of the same name, which is otherwise refused.

        Returns
        -------
        list of pathlib.Path
            The files that were written.

        Examples
        --------
        >>> lake = cohort.open("out/lake")
        >>> [path.name for path in lake.export("tables", "profiles")]
        ['profiles.csv', 'profiles.dictionary.csv']
        """
        from cohort.export.folder import export

        return export(self, out, tables, format, overwrite)

    def map_beats(
        self,
        function: "Callable[[Beat], Any]",
        *,
        name: str | None = None,
        leads: Sequence[str] | None = None,
        amplitude: bool | Collection[str] = False,
        client: "Client | None" = None,
    ) -> "OwnIndices":
        """Measure your own index on every usable beat and lead, and get its Δ, R and effects.

        Parameters
        ----------
        function
            Takes a ``Beat``. Returns a number, a dictionary of numbers by name, or None.
        name
            The index's name, if the function returns one number. The default is the function's.
        leads
            The default is every measured lead, derived ones included.
        amplitude
            True, or their names, for indices in proportion to the signal. Their Δ is then
            normalised whenever the run normalised its own amplitudes.
        client
            A dask client. The default is local workers, as in ``cohort.run``.

        Returns
        -------
        OwnIndices
            The function's values, and the tables that follow from them.

        Examples
        --------
        >>> lake = cohort.open("out/lake")
        >>> def st_j40_uv(beat):
        ...     return beat.level_uv(beat.qrs_end_s + 0.04)
        >>> own = lake.map_beats(st_j40_uv, leads=["V2"], amplitude=True)
        >>> own.table("profiles").collect()["index"].unique().to_list()
        ['st_j40_uv']
        """
        from cohort.api.own_indices import map_function

        return map_function(self, function, "beat", client, name, amplitude, leads)

    def map_recordings(
        self,
        function: "Callable[[MeasuredRecording], Any]",
        *,
        name: str | None = None,
        amplitude: bool | Collection[str] = False,
        client: "Client | None" = None,
    ) -> "OwnIndices":
        """Call your own function on every recording.

        Where its rows have ``lead`` and ``time_s``, each other numeric column is an index, and gets
        Δ, R, profiles and levels. Without ``time_s``, a row is the level of the recording's only
        stretch.

        Parameters
        ----------
        function
            Takes a ``MeasuredRecording``. Returns a table, a dictionary of columns or numbers, a
            number, or None.
        name, amplitude, client
            As in ``map_beats``.

        Returns
        -------
        OwnIndices
            The function's values, and the tables that follow from them.

        Examples
        --------
        >>> lake = cohort.open("out/lake")
        >>> lake.map_recordings(lambda r: r.measures.select("lead", "time_s", "qt_ms")).indices
        ['qt_ms']
        """
        from cohort.api.own_indices import map_function

        return map_function(self, function, "recording", client, name, amplitude)

    def view(
        self,
        *,
        port: int = 0,
        browser: bool = True,
        corrections: str | os.PathLike[str] | None = None,
        client: "Client | None" = None,
    ) -> "Viewer":
        """Serve the page for reviewing this version's beats and marks, and return at once.

        Parameters
        ----------
        port
            A port of 127.0.0.1. The default is any free one.
        browser
            Open the page. Its address is printed either way.
        corrections
            The local CSV file for the edits. The default is the lake's name with
            ``-corrections.csv``: beside it, or for a lake in S3 in the working folder.
        client
            A dask client for applying the edits. The default is local workers.

        Returns
        -------
        Viewer
            Its ``url`` is the page's address. It serves until ``stop()``, or until Python exits.

        Examples
        --------
        >>> with cohort.open("out/lake").view(browser=False) as viewer:  # doctest: +ELLIPSIS
        ...     print(viewer.corrections.name)
        Review at http://127.0.0.1:...
        lake-corrections.csv
        """
        from cohort.viewer.handle import Viewer

        viewer = Viewer(self, port, corrections, client)
        print(f"Review at {viewer.url}", flush=True)
        if browser:
            viewer._open_browser()
        return viewer

    def __repr__(self) -> str:
        return overview.as_text(self)

    def _repr_html_(self) -> str:
        return overview.as_html(self)


def open(url: str | os.PathLike[str], version: int | None = None) -> Lake:
    """Open a lake in a folder or at an ``s3://`` URL: its latest run, or an earlier version.

    Parameters
    ----------
    url
        The lake's folder or ``s3://`` URL.
    version
        A run's number, as ``Lake.versions`` lists them. The default is the latest.

    Returns
    -------
    Lake
        That version. Nothing is read until it is asked for.

    Examples
    --------
    >>> lake = cohort.open("out/lake")
    >>> ends = lake.table("changes").filter(is_end=True, index="st_j60_uv").collect()
    >>> ends["patient"].n_unique()
    12
    """
    lake = Lake(*find_version(url, version))
    if lake.provenance.get(PENDING):
        from cohort.engine.pending import complete_on_opening

        complete_on_opening(lake.url, lake.version)
        return Lake(*find_version(url, lake.version))
    return lake
