// Starts the page. If anything here fails, the notice about the browser stays in sight.

const loaded = await loadPage();
document.querySelector("main").hidden = false;
showConclusion(loaded);
if (loaded.runs.length > 0) showHeadline(loaded);
showNotes(loaded);
showMeasured(loaded);
showSleep(loaded);
showEnergy(loaded);
if (loaded.runs.length > 0) {
  showTaskResults(loaded);
  showLatency(loaded);
} else {
  byId("tasks").hidden = byId("latency").hidden = true;
}
if (loaded.timelines.length > 0) new TimelineSection(loaded);
else byId("timeline").hidden = true;
// A comparison opens on its charts, and a single run on what happened in it.
if (loaded.conclusion.length === 0 && loaded.charts.length === 0)
  byId("timeline").after(...document.querySelectorAll("#sleep, #energy"));
byId("status").remove();
