// The figures for whole runs: the conclusion, headline counts and notes.

const wakeupsOf = (run) => sum(run.processors, (processor) => processor.wakeups);

function machineOf({ mode, osWakeups }) {
  if (mode !== "simulated") return mode;
  return osWakeups === null ? "simulated on the ideal machine" : "simulated as live";
}

function jobsPerWakeup(run) {
  const wakeups = wakeupsOf(run);
  const ratio = (run.jobs.completed + run.jobs.panicked) / wakeups;
  return wakeups === 0 ? "–" : ratio >= 100 ? count(ratio) : threeFigures(ratio);
}

/** The headline's columns. One that no run has anything for is left out. */
function headlineFigures(runs) {
  const trouble = (name) => ({
    name: name === "rejected" ? "refused" : name,
    text: (run) => count(run.jobs[name]),
    isBad: (run) => name !== "cancelled" && run.jobs[name] > 0,
    appliesTo: (run) => name === "missed" || name === "rejected" || run.jobs[name] > 0,
  });
  const optional = (name, of, format) => ({
    name,
    text: (run) => (of(run) === null ? "–" : format(of(run))),
    appliesTo: (run) => of(run) !== null,
  });
  return [
    { name: "jobs", text: (run) => count(run.jobs.submitted) },
    ...["missed", "rejected", "overran", "panicked", "cancelled"].map(trouble),
    { name: "wake-ups", text: (run) => count(wakeupsOf(run)) },
    { name: "jobs a wake-up", text: jobsPerWakeup },
    optional(
      runs[0].mode === "simulated" ? "predicted OS wake-ups" : "measured OS wake-ups",
      (run) => run.osWakeups,
      count,
    ),
    {
      name: "cores used",
      text: (run) =>
        `${count(sum(run.processors, (each) => each.wakeups > 0))} of ${count(run.processors.length)}`,
    },
    {
      name: "cores on, on average",
      text: (run) =>
        run.coresOn > 0 && run.coresOn < 0.001 ? "<0.001" : threeFigures(run.coresOn),
    },
    {
      name: "median response",
      text: (run) => duration(run.responseMedian),
      appliesTo: () => runs.length > 1,
    },
    { name: "worst response", text: (run) => duration(run.responseMax) },
    { name: "modelled energy", text: (run) => joules(run.energy.modelled_joules) },
    optional("measured energy", (run) => run.energy.measured_joules, joules),
  ].filter(({ appliesTo = () => true }) => runs.some(appliesTo));
}

function showConclusion({ conclusion: [verdict, ...grounds] }) {
  if (verdict === undefined) return byId("conclusion").remove();
  const lines = grounds.map((line) => element("p", "", ...withCode(line)));
  byId("conclusion").append(element("h2", "", verdict), ...lines);
}

/** `text`, with what it has in backticks set as code. */
const withCode = (text) =>
  text.split("`").map((part, index) => (index % 2 ? element("code", "", part) : part));

/** The least and the greatest of `values` as one range, or as one figure if they read the same. */
function range(values, format) {
  const [least, most] = [Math.min(...values), Math.max(...values)].map(format);
  return least === most ? least : `${least} to ${most}`;
}

/** The settings of `runs`, which all took place on one machine. */
function settingsOf(runs) {
  const share = greatest(runs, (run) => run.marginShare);
  const orShare = share > 0 ? ` or ${Math.round(100 * share)}% of slack` : "";
  const margin = range(runs.map((run) => run.margin), duration);
  return `${[...new Set(runs.map(machineOf))].join(" or ")}, margin ${margin}${orShare}`;
}

function showHeadline({ runs, asLive }) {
  const machines = [asLive, runs].filter((group) => group.length > 0);
  byId("settings").textContent = [
    plural(runs[0].streams.length, "stream"),
    `break-even ${duration(runs[0].breakEven)}`,
    ...machines.map(settingsOf),
  ].join(" · ");

  if (runs.length === 1 && asLive.length === 0) return byId("headline").append(tiles(runs[0]));
  byId("headline").append(...machines.map(totalsTable));
  if (asLive.length === 0) return;
  for (const heading of document.querySelectorAll("#timeline h2, #tasks h2, #latency h2"))
    heading.append(", on the ideal machine");
}

const figureOf = (tag, figure, run) =>
  element(tag, figure.isBad?.(run) ? "bad" : "", figure.text(run));

function tiles(run) {
  const tile = (figure) =>
    element("div", "tile", figureOf("b", figure, run), element("span", "quiet", figure.name));
  return element("div", "tiles", ...headlineFigures([run]).map(tile));
}

/** A row for each of `runs`, under a heading that says where the figures come from. */
function totalsTable(runs) {
  const figures = headlineFigures(runs);
  const origin = runs[0].mode === "simulated" ? machineOf(runs[0]) : "counted by the executor";
  const row = (run) => [
    element("td", "", run.label),
    ...figures.map((figure) => figureOf("td", figure, run)),
  ];
  const names = ["setting", ...figures.map(({ name }) => name)];
  const heading = element("h2", "", `Totals, ${origin}`);
  return element("div", "card", heading, table(names, runs.map(row)));
}

function showNotes(page) {
  const about = (run, note) => (page.runs.length > 1 ? `${run.label}: ${note}` : note);
  const notes = [...new Set(page.runs.flatMap((run) => run.notes))].map((note) => {
    const noting = page.runs.filter((run) => run.notes.includes(note));
    const labels = noting.map((run) => run.label).join("; ");
    return noting.length === page.runs.length ? note : `${labels}: ${note}`;
  });
  if (page.sleep?.runs > 1)
    notes.push("Modelled energy, this table and all below it show each setting's first run.");
  for (const { run, cutShort, thinned, end } of page.timelines) {
    const full =
      `The trace filled up after ${duration(end)} of ${duration(run.elapsed)}, so the timeline ` +
      "stops there. Counts, energy and latencies cover the whole run.";
    if (cutShort) notes.push(about(run, full));
    if (thinned)
      notes.push(about(run, "So many jobs came at once that not all arrivals are drawn."));
  }
  if (page.timelines.length > 0 && !isDetailed(page, { from: 0, to: page.end })) {
    notes.push(
      "To stay small, this page holds single jobs only where the overview is underlined, and " +
        `elsewhere a summary of every ${duration(page.binWidth)}. --trace writes them all.`,
    );
  }
  byId("notes").append(...notes.map((note) => element("li", "", ...withCode(note))));
}
