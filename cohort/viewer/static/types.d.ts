// What the server sends, as cohort/viewer/endpoints.py and the modules behind it build it.

type Row = Record<string, string>;
interface Change {
  old?: Row | null;
  new?: Row | null;
  at?: number | null;
}
interface Edit {
  row: Row;
  is_applied: boolean;
  problem: string | null;
}
interface Span {
  start_s: number;
  end_s: number;
}

type Applying =
  | { status: "running"; what: string; done: number; total: number }
  | { status: "done" | "failed"; notes: string[] };

interface ServerState {
  title: string;
  is_simulated: boolean;
  version: number;
  file: string;
  revision: string;
  problem: string | null;
  n_new: number;
  n_withdrawn: number;
  applying: Applying | null;
}

interface QueueRow {
  recording: string;
  patient: string;
  why: string;
  is_reviewed: boolean;
}
interface QueuePage {
  rows: QueueRow[];
  offset: number;
  page_rows: number;
  n_found: number;
  n_recordings: number;
  n_reviewed: number;
}

interface About {
  recording: string;
  patient: string;
  group: string | null;
  reason: string | null;
  fs_hz: number | null;
  duration_s: number;
  has_signal: boolean;
  leads: string[];
  recorded_leads: string[];
  stretches: (Span & { phase: string })[];
  events: { time_s: number; event: string }[];
  notes: string[];
  indices: { index: string; name: string; unit: string }[];
}

interface Trace {
  leads: string[];
  startS: number;
  stepS: number;
  nBins: number;
  readShare: number;
  /** By lead, then bin: the lowest and the highest sample. */
  extremesUv: Float32Array;
}

interface Marks {
  time_s: number[];
  labels: string[];
  is_thinned: boolean;
  /** By lead, then mark, then beat. */
  marks: Record<string, Record<string, (number | null)[]> | undefined>;
  bad_spans: (Span & { lead: string; reason: string })[];
  lacks_edits: boolean;
}

interface Beat {
  time_s: number;
  label: string;
  values: Record<string, number | null | undefined>;
}
interface BeatChange {
  before: Beat | null;
  after: Beat | null;
}
interface Trend {
  time_s: number[];
  value: number[];
  usable: boolean[];
  outliers_s: number[];
}
interface Episode extends Span {
  lead: string;
  kind: string;
  peak_s: number;
  peak_uv: number | null;
}
interface Moved {
  name: string;
  where?: string;
  unit?: string;
  before: number | null;
  after: number | null;
}
interface Effect {
  rows: Moved[] | null;
  n_more?: number;
  excerpt_s?: [number, number] | null;
}

interface Family {
  n_beats: number;
  time_s: number;
  labels: Record<string, number>;
  beats_uv: (number | null)[][];
}
interface Shapes {
  start_s: number;
  step_s: number;
  families: Family[];
  n_more: number;
}
