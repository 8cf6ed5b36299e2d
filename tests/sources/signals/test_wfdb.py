"""WFDB records read as the reference reader reads them, and bad ones are named."""

import gzip
import struct
import tracemalloc

import numpy as np
import pytest
import wfdb

from cohort.errors import RecordingError
from cohort.settings.files import FileSettings
from cohort.sources.signals.declare import Event
from cohort.sources.signals.formats.wfdb.reader import WFDB
from cohort.sources.signals.reading import source_files
from cohort.study import Source
from tests.sources.support import (
    assert_windows_match,
    counts,
    leads_of,
    opened,
    patched,
    physical,
    read,
    refusal,
    samples,
    write,
    write_wfdb,
)
from tests.support import data

COMPLETE = """03700181 100 100-no-len 100_3chan 100skew 3000003_0003 310derive 310derive_2
310derive_3 311derive 311derive_2 311derive_3 311derive_4 a103l a103l-no-len flacformats
flac_3_constant mixedsignals test01_00s test01_00s_frame test01_00s_skew test01_00s_skewframe
multi-segment/041s/041s multi-segment/fixed1/v102s"""
RECORDS = [f"formats/wfdb/{name}" for name in COMPLETE.split()]
RECORDS += ["ptb/patient001/s0010_re", "ludb/3", "ptbxl/00867_hr", "qtdb/sel30"]


@pytest.mark.parametrize("record", RECORDS)
def test_a_record_has_the_samples_rates_and_values_that_wfdb_reads(record):
    reference = wfdb.rdrecord(str(data(record)), physical=False, smooth_frames=False)
    values = reference.dac(expanded=True, return_res=32)
    with opened(data(f"{record}.hea")) as recording:
        assert sum(len(signal.channels) for signal in recording.signals) == reference.n_sig
        assert not [warning for warning in recording.warnings if "declares" in warning]
        for signal in recording.signals:
            rows = [reference.sig_name.index(channel.name) for channel in signal.channels]
            expected = np.array([reference.e_d_signal[row] for row in rows], signal.dtype)
            np.testing.assert_array_equal(counts(signal), expected)
            assert_windows_match(signal, expected)
            head = signal.read_physical(range(len(rows)), 0, min(signal.n_samples, 99_999))
            for ours, row in zip(head, rows, strict=True):
                assert signal.fs_hz == reference.fs * reference.samps_per_frame[row]
                factor = 1000 if reference.units[row] == "mV" else 1
                np.testing.assert_allclose(ours, factor * values[row][: len(ours)], rtol=1e-5)


@pytest.mark.parametrize(
    ("record", "listing"), [("binformats", "record-1f"), ("flacformats", "record-flac")]
)
def test_every_storage_format_gives_the_published_samples(record, listing):
    with gzip.open(data(f"formats/wfdb/expected/{listing}.gz")) as file:
        expected = np.loadtxt(file, dtype=np.int64).T
    with opened(data(f"formats/wfdb/{record}.hea")) as recording:
        np.testing.assert_array_equal(counts(recording.main_signal), expected)
        assert_windows_match(recording.main_signal, expected)


def test_a_window_of_first_differences_continues_from_all_before_it(tmp_path):
    steps = np.random.default_rng(1).integers(-9, 10, (150_000, 2)).astype(np.int8)
    steps.tofile(tmp_path / "a.dat")
    write(tmp_path / "a.hea", "a 2 250 150000\na.dat 8 200 8 0 70 0 0 I\na.dat 8 200 8 0 -5 0 0 II")
    with opened(tmp_path / "a.hea") as recording:
        assert_windows_match(recording.main_signal, (steps.cumsum(axis=0) + np.array([70, -5])).T)


def test_skew_and_a_byte_offset_leave_the_leads_aligned(tmp_path):
    truth = samples(1, 100)[0]
    stored = np.stack([truth, np.roll(truth, 3)], axis=1)
    (tmp_path / "a.dat").write_bytes(b"x" * 511 + stored.tobytes())
    lines = ["a 2 500 100", "a.dat 16+511 1000 16 0 0 0 0 I", "a.dat 16:3+511 1000 16 0 0 0 0 II"]
    (first, second), _, _ = read(write(tmp_path / "a.hea", "\n".join(lines)))
    np.testing.assert_array_equal(first, truth)
    np.testing.assert_array_equal(second, [*truth[:-3], np.nan, np.nan, np.nan])


def test_segments_are_scaled_separately_and_absent_leads_stay_missing(tmp_path):
    one, two = samples(2, 40, seed=1), samples(2, 30, seed=2)
    write_wfdb(tmp_path / "s1.hea", one, ("I", "II"), gain="500(10)/mV")
    write_wfdb(tmp_path / "s2.hea", two, ("V1", "I"), gain="4/uV")
    layout = [f"~ 0 1/mV 16 0 0 0 0 {lead}" for lead in ("I", "II", "V1", "V6")]
    write(tmp_path / "lay.hea", "\n".join(["lay 4 500 0", *layout]))
    header = write(tmp_path / "all.hea", "all/4 4 500 90\nlay 0\ns1 40\n~ 20\ns2 30\n")
    expected = np.full((4, 90), np.nan)
    expected[:2, :40], expected[[2, 0], 60:] = (one - 10) * 2.0, two / 4
    with opened(header) as recording:
        signal = recording.main_signal
        assert leads_of(signal) == ["I", "II", "V1", "V6"]
        np.testing.assert_array_equal(physical(signal), expected)
        np.testing.assert_array_equal(signal.read_physical([0], 35, 65)[0], expected[0, 35:65])
    names = [
        url.rpartition("/")[2] for url in source_files(Source("", str(header)), FileSettings())
    ]
    assert names == ["all.hea", "lay.hea", "s1.hea", "s1.dat", "s2.hea", "s2.dat"]


def test_an_invalid_sample_is_a_gap_only_in_its_own_format(tmp_path):
    np.array([-32768, -128, 5], "<i2").tofile(tmp_path / "a.d0")
    (tmp_path / "a.d1").write_bytes(bytes([133, 0, 1]))
    write(tmp_path / "a.hea", "a 2 500 3\na.d0 16 1000 16 0 0 0 0 I\na.d1 80 1000 8 0 0 0 0 II")
    np.testing.assert_array_equal(
        read(tmp_path / "a.hea")[0], [[np.nan, -128, 5], [5, np.nan, -127]]
    )


@pytest.mark.parametrize(("declared", "expected"), [(800, 500), (300, 300)])
def test_a_length_that_contradicts_the_header_is_reported_with_both(tmp_path, declared, expected):
    signal_uv, _, warnings = read(write_wfdb(tmp_path / "a.hea", samples(), length=declared))
    np.testing.assert_array_equal(signal_uv, samples()[:, :expected])
    assert "holds 500 samples" in warnings and f"declares {declared}" in warnings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_accented_labels_and_malformed_dates_are_read_with_a_warning(tmp_path, encoding):
    header = write_wfdb(tmp_path / "a.hea", samples(), ("Dérivation II", "Œso"), "1/µV")
    text = header.read_text().replace("500 500", "500 500 10:00 31/02/19x9")
    signal_uv, leads, warnings = read(write(header, text.replace("\n", "\r\n"), encoding))
    np.testing.assert_array_equal(signal_uv, samples())
    assert leads == ["II", "Œso"]
    assert "31/02/19x9" in warnings and "Dérivation II" in warnings


@pytest.mark.parametrize("gain", ["2/uV", "2/µV", "2/μV", "2000/mV", "2000", "2e6/V", "2000/MV"])
def test_every_unit_of_voltage_gives_the_same_values(tmp_path, gain):
    signal_uv, _, warnings = read(write_wfdb(tmp_path / "a.hea", samples(), gain=gain))
    np.testing.assert_array_equal(signal_uv, samples() / 2)
    assert not warnings


def test_an_unknown_unit_is_flagged_and_never_guessed(tmp_path):
    header = write_wfdb(tmp_path / "a.hea", samples(), gain="1/adu")
    assert "'adu'" in refusal(header)
    np.testing.assert_array_equal(read(header, unit="mV")[0], samples() * 1000.0)
    _, leads, warnings = read(patched(header, b"1/adu", b"1/uV"))
    assert leads == ["I"] and "II ('adu')" in warnings


def test_a_manifest_never_overrules_a_header(tmp_path):
    header = write_wfdb(tmp_path / "a.hea", samples())
    assert "manifest says uV" in refusal(header, unit="uV")
    assert "manifest says 1000" in refusal(header, fs_hz=1000)
    assert read(header, unit="mV", fs_hz=500)[1] == ["I", "II"]


def test_a_missing_gain_is_flagged():
    assert "no gain for noise1, noise2" in read(data("nstdb/ma.hea"))[2]


def test_channels_that_are_not_ecg_are_stored_and_not_analysed():
    with opened(data("formats/wfdb/multi-segment/041s/041s.hea")) as recording:
        assert [leads_of(signal) for signal in recording.signals] == [["III", "I", "V"], []]
    with opened(data("formats/wfdb/100.hea"), ignore_channels="v5") as recording:
        assert leads_of(recording.main_signal) == ["MLII"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (b"a 2 500 500", b"a 2", "no sampling rate"),
        (b"a 2 500 500", b"a 2 5OO 500", "line 1: the sampling rate is '5OO'"),
        (b"a 2 500 500", b"a 3 500 500", "3 signals, but 2 lines"),
        (b"a 2 500 500", b"a 2 20 500", "too slowly"),
        (b"a 2 500 500", b"a 2 0 500", "0 Hz"),
        (b"a 2 500 500", b"a 99999999 500 500", "limit is 1,024"),
        (b"a 2 500 500", b"a 2 9e9 500", "limit of 50,000 Hz"),
        (b"a 2 500 500", b"a 2 500 99999999999999", "limit is 60 days"),
        (b"a 2 500 500", b"a/99999999 2 500 500", "segments, above the limit"),
        (b"1000/mV", b"1000,5/mV", "line 2: the gain is '1000,5/mV'"),
        (b"1000/mV", b"1e-40/mV", "which no ECG has"),
        (b"mV 16 0", b"mV 16 O", "line 2: the ADC zero is 'O'"),
        (b"a.dat 16", b"a.dat 212", "differ in storage format"),
        (b"a.dat 16", b"b.dat 17", "storage format 17"),
        (b"a.dat", b"b.dat", "b.dat does not exist"),
        (b"a.dat", b"../a.dat", "in the header's folder"),
    ],
)
def test_a_faulty_header_is_refused_by_its_field(tmp_path, old, new, said):
    assert said in refusal(patched(write_wfdb(tmp_path / "a.hea", samples()), old, new))


def test_an_incomplete_record_names_what_it_lacks():
    header = data("formats/wfdb/multi-segment/p000878/p000878-2137-10-26-16-57.hea")
    assert "3269321_0003.hea does not exist" in refusal(header)
    assert str(header.with_name("3269321_0003.hea")) in source_files(
        Source("", str(header)), FileSettings()
    )


def test_a_file_that_shrinks_while_it_is_read_is_an_error(tmp_path):
    with opened(write_wfdb(tmp_path / "a.hea", samples())) as recording:
        (tmp_path / "a.dat").write_bytes(b"\0" * 100)
        with pytest.raises(RecordingError, match=r"a\.dat ends before"):
            counts(recording.main_signal)


def test_a_cut_flac_file_is_an_error(tmp_path):
    for name in ("mixedsignals.hea", *(f"mixedsignals_{part}.dat" for part in "epr")):
        (tmp_path / name).write_bytes(data("formats/wfdb", name).read_bytes()[:50_000])
    assert "mixedsignals_e.dat ends before" in refusal(tmp_path / "mixedsignals.hea")


def test_a_window_of_a_week_takes_only_its_own_memory(tmp_path):
    n_samples = 7 * 86_400 * 250
    header = write_wfdb(tmp_path / "a.hea", samples(), fs_hz=250, length=n_samples)
    with open(tmp_path / "a.dat", "r+b") as file:  # sparse, so it takes no room
        file.seek(n_samples * 4 - 4)
        file.write(struct.pack("<2h", 7, 8))
    with opened(header):  # so that imports are not counted
        pass
    tracemalloc.start()
    with opened(header) as recording:
        window = recording.main_signal.read(n_samples - 1000, n_samples)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert window[:, -1].tolist() == [7, 8] and peak_bytes < 10_000_000


@pytest.mark.parametrize(
    ("record", "extension"),
    [("mitdb/203", "atr"), ("qtdb/sel221", "atr"), ("ludb/3", "ii")]
    + [("formats/wfdb/03700181", extension) for extension in ("gqrsh", "gqrsl", "sqrs")],
)
def test_beat_annotations_are_the_beats_that_wfdb_reads(record, extension):
    reference = wfdb.rdann(str(data(record)), extension)
    is_beat = np.isin(reference.symbol, list("NLRBAaJSVrFejnE/fQ?"))
    with opened(data(f"{record}.hea"), beat_annotations=extension) as recording:
        assert recording.annotations.symbols == tuple(np.array(reference.symbol)[is_beat])
        assert recording.annotations.time_s == tuple(reference.sample[is_beat] / reference.fs)


def test_missing_or_cut_annotations_are_an_error(tmp_path):
    header = write_wfdb(tmp_path / "a.hea", samples())
    assert "a.atr does not exist" in refusal(header, beat_annotations="atr")
    (tmp_path / "a.atr").write_bytes(data("mitdb/203.atr").read_bytes()[:1000])
    assert "a.atr is cut short" in refusal(header, beat_annotations="atr")


@pytest.mark.parametrize("date", ["0/0/0", "00/00/0000", "0"])
def test_a_date_of_zero_is_no_oddity(tmp_path, date):
    assert not read(write_wfdb(tmp_path / "a.hea", samples(), start=f"0:0:0 {date}"))[2]


@pytest.mark.parametrize("line", ["a.dat 16 1000 16 0 0 0 0 V1", "gone.dat 16", "seen by AB"])
def test_lines_beyond_the_count_are_not_read(tmp_path, line):
    header = write_wfdb(tmp_path / "a.hea", samples())
    signal_uv, leads, warnings = read(write(header, f"{header.read_text()}{line}\n"))
    np.testing.assert_array_equal(signal_uv, samples())
    assert (
        leads == ["I", "II"] and "announces 2 signals, so it was not read from line 4" in warnings
    )
    assert len(source_files(Source("", str(header)), FileSettings())) == 2


def test_a_signal_file_may_be_named_in_full(tmp_path):
    beside = write_wfdb(tmp_path / "store" / "a.hea", samples())
    full = str(beside.with_suffix(".dat"))
    header = write(tmp_path / "a.hea", beside.read_text().replace("a.dat", full))
    np.testing.assert_array_equal(read(header)[0], samples())
    assert source_files(Source("", str(header)), FileSettings()) == [str(header), full]


@pytest.mark.parametrize("record_line", [b"a 2 500 500", b"a 2 500"])
def test_a_count_that_leaves_out_a_stored_signal_is_refused(tmp_path, record_line):
    header = write_wfdb(tmp_path / "a.hea", samples(3), ("I", "II", "V1"))
    assert "further lines name a.dat" in refusal(patched(header, b"a 3 500 500", record_line))


def test_notes_at_time_zero_are_read(tmp_path):
    header = write_wfdb(tmp_path / "a.hea", samples())
    notes = ["## exported", "baseline", "balloon up"]
    wfdb.wrann("a", "event", np.array([0, 0, 250]), ['"'] * 3, aux_note=notes, write_dir=tmp_path)
    assert WFDB.events(str(header)) == [Event(0, "baseline"), Event(0.5, "balloon up")]


def test_annotations_with_a_zeroed_block_are_an_error(tmp_path):
    header = write_wfdb(tmp_path / "a.hea", samples())
    content = data("mitdb/203.atr").read_bytes()
    (tmp_path / "a.atr").write_bytes(content[:1024] + bytes(512) + content[1536:])
    assert "end mark is not at its end" in refusal(header, beat_annotations="atr")
