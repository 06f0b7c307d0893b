// What the machine itself counted: costs by setting, and how each core slept.

/** Further cores are folded away: this many of a comparison, and this many of a single run. */
const OPEN_CORES = { compared: 4, single: 16 };

function showMeasured({ charts }) {
  if (charts.length === 0) return byId("measured").remove();
  byId("measured").append(element("div", "panels", ...charts.map(measuredChart)));
}

function measuredChart({ title, about, bars }) {
  // A spinning core would leave no room to tell the others apart, so its bar is cut short.
  const [first, second = first] = bars.map((bar) => bar.mean + bar.spread).sort((a, b) => b - a);
  const most = second > 0 ? Math.min(first, 1.5 * second) : first;
  const rows = bars.flatMap(({ label, mean, spread, text }) => {
    const pieces = [{ name: title, colour: "var(--busy)", amount: mean, text }];
    const bar = stackedBar(label, pieces, most, mean > most ? "cut" : "");
    if (spread > 0 && mean <= most) {
      const whisker = bar.appendChild(element("i", "whisker"));
      whisker.style.left = widthOf(mean - spread, most);
      whisker.style.right = widthOf(most - mean - spread, most);
    }
    return barRow([label], bar, text);
  });
  const heading = title[0].toUpperCase() + title.slice(1);
  return element(
    "div",
    "",
    element("h3", "", heading),
    element("div", "bars", ...rows),
    element("p", "quiet hint", about),
  );
}

function showSleep({ sleep }) {
  if (!sleep) return byId("sleep").remove();
  const rows = sleep.cores.flatMap((core) => core.rows);
  const states = [...new Set(rows.flatMap(statesOf).map(([name]) => name))];
  const scale = {
    // The deeper the state, the darker.
    colour: (name) => {
      const depth = 25 + (75 * (states.indexOf(name) + 1)) / states.length;
      return `color-mix(in srgb, var(--asleep) ${depth}%, var(--card))`;
    },
    mostWakeups: greatest(rows, (row) => row.wakeups),
    rate: sleep.source === "cpuidle" ? "wake-ups a second" : "interrupts a second",
  };
  const isSingle = rows.length === sleep.cores.length;
  const name = ({ number, ranJobs }) => `Core ${number}${ranJobs ? "" : ", no jobs"}`;
  const picture = (cores) => {
    const groups = isSingle
      ? [["", cores.map((core) => ({ ...core.rows[0], label: name(core) }))]]
      : cores.map((core) => [name(core), core.rows]);
    return element("div", "cores", ...groups.flatMap((group) => sleepRows(...group, scale)));
  };
  const open = OPEN_CORES[isSingle ? "single" : "compared"];
  const rest = sleep.cores.slice(open);
  const keys = states.map((state) => {
    const key = legendKey("asleep", state);
    key.firstChild.style.setProperty("--colour", scale.colour(state));
    return key;
  });
  byId("sleep").append(
    element("p", "quiet", sleep.legend),
    ...sleep.disturbances.map((text) => element("p", "bad", text)),
    picture(sleep.cores.slice(0, open)),
    rest.length > 0 ? folded(plural(rest.length, "more core"), () => picture(rest)) : "",
    element("p", "legend", legendKey("standby", "awake"), ...keys),
  );
}

const statesOf = (row) => (row.states.length > 0 ? row.states : [["idle", row.idle]]);

function sleepRows(title, rows, { colour, mostWakeups, rate }) {
  const cells = rows.flatMap((row) => {
    const piece = (name, amount, colour) => ({ name, amount, colour, text: percent(amount) });
    const time = [
      piece("awake", 1 - row.idle, "var(--standby)"),
      ...statesOf(row).map(([name, share]) => piece(name, share, colour(name))),
    ];
    const text = row.wakeupsText ?? "–";
    const wakeups = [{ name: rate, amount: row.wakeups, colour: "var(--wakeup)", text }];
    return [
      ...barRow([row.label], stackedBar(row.label, time, 1), row.idleText),
      stackedBar(row.label, wakeups, mostWakeups),
      element("div", "figures", text),
    ];
  });
  const headings = ["time idle", rate].map((text) => element("div", "quiet heading", text));
  return [element("h3", "", title), ...headings, ...cells];
}
