// Starts each part of the page, and opens what the address names or the top of the queue.

import { startApplying } from "./applying.js";
import { watchClicks } from "./dom.js";
import { startEffect } from "./effect.js";
import { showHistory } from "./history.js";
import { startInspector } from "./inspector.js";
import { startKeys } from "./keys.js";
import { follow, startLinks } from "./link.js";
import { startLists } from "./lists.js";
import { startLoading } from "./loading.js";
import { startPaper } from "./paper.js";
import { startPointer } from "./pointer.js";
import { firstRecording, loadQueue, startQueue } from "./queue.js";
import { openRecording, showNone, startRecording } from "./recording.js";
import { startPolling } from "./server.js";
import { startShapes } from "./shapes.js";
import { startToolbar } from "./toolbar.js";
import { startTrend } from "./trend.js";

watchClicks();
startToolbar();
startLoading();
startPaper();
startPointer();
startTrend();
startShapes();
startInspector();
startEffect();
startLists();
startRecording();
startQueue();
startLinks();
startApplying();
startKeys();
showHistory();

await startPolling();
if (!(await follow())) {
  await loadQueue();
  const first = firstRecording();
  if (first === undefined) showNone("There is no recording to show.");
  else await openRecording(first);
}
