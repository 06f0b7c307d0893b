// Starts the page. If anything here fails, the notice about the browser stays in sight.

const loaded = await loadPage();
document.querySelector("main").hidden = false;
if (loaded.runs.length > 0) showHeadline(loaded);
showNotes(loaded);
showEnergy(loaded);
showLatency(loaded);
if (loaded.timelines.length > 0) new TimelineSection(loaded);
else byId("timeline").hidden = true;
byId("status").remove();
