// The chart. It draws only what is in view, so the length of a run does not slow it.
// A list of points is a staircase of [seconds, height]; a null height is a gap.
"use strict";

const Chart = (() => {
  const MOST_POINTS = 6000; // in view; past that, the range of all estimates is drawn
  const MOST_DASHES = 30;
  const MOST_TICKS = 200;
  const HUES = [95, 50, 140, 330, 25, 265, 180, 210]; // the last is on top, and in the legend
  const DASH_COLOURS = { announced: "soft", silent: "red", paused: "amber", disconnected: "violet" };

  const element = document.getElementById("chart");
  const colour = (name) => getComputedStyle(element).getPropertyValue(`--${name}`).trim();
  // Plotly reads a few tags in any text.
  const asText = (text) => text.replace(/[&<>]/g, (each) => `&#${each.charCodeAt(0)};`);
  // Dates go to Plotly as text with no zone, which it leaves in UTC.
  const asDate = (ms) =>
    new Date(Math.floor(ms)).toISOString().slice(0, -1) + Math.floor((ms % 1) * 10);
  const asMs = (date) => {
    const [day, time = "00:00"] = date.split(/[ T]/);
    return Date.parse(`${day}T${time.length < 3 ? `${time}:00` : time}Z`);
  };

  function firstAfter(points, x) {
    let [low, high] = [0, points.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (points[middle][0] <= x) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  // The part from `left` to `right`. The last height is held until `openUntil`.
  function clip(points, left, right, openUntil = 0) {
    if (!points.length) return [];
    const end = Math.min(right, Math.max(points.at(-1)[0], openUntil));
    const part = points.slice(Math.max(0, firstAfter(points, left) - 1), firstAfter(points, right));
    if (!part.length || end < left) return [];
    const [[x, ...first], [, ...last]] = [part[0], part.at(-1)];
    return [[Math.max(x, left), ...first], ...part.slice(1), [end, ...last]];
  }

  // Plotly leaves out the step that leads to a gap.
  const withLastSteps = (points) =>
    points.flatMap((point, index) =>
      point[1] === null && index ? [[point[0], ...points[index - 1].slice(1)], point] : [point]);

  function layers(series, left, right, now) {
    const { labels, outline, detail } = series;
    const [traces, legend] = [[], new Map()];
    const add = (points, line, more = {}, column = 1) => {
      const drawn = withLastSteps(points);
      traces.push({
        x: drawn.map(([x]) => asDate(series.origin + x * 1000)),
        y: drawn.map((point) => point[column]),
        text: drawn.map((point) => point[2] ?? ""),
        mode: "lines", hoverinfo: "skip", line: { shape: "hv", simplify: false, ...line }, ...more,
      });
    };
    const hover = (what) => ({ hoverinfo: "all", hovertemplate: `${what}<br>%{x|%H:%M:%S.%L}<extra></extra>` });
    const count = ({ points }) => firstAfter(points, right) - firstAfter(points, left);
    const detailed = Math.max(left, 0) >= detail.since &&
      detail.traces.reduce((sum, trace) => sum + count(trace), 0) <= MOST_POINTS;
    const { truth, share } = detailed ? detail : outline;

    const truthInView = clip(truth, left, right, now);
    add(truthInView, { color: colour("ink"), width: truthInView.length > 200 ? 1 : 4 }, hover(`${labels.truth} %{y}`));
    legend.set(labels.truth, `3px solid ${colour("ink")}`);
    if (detailed) {
      // A trace for each hue, not for each agent: Plotly is slow with hundreds.
      const byHue = HUES.map(() => []);
      for (const trace of detail.traces) {
        const points = clip(trace.points, left, right, trace.open ? now : 0);
        if (!points.length) continue;
        const name = asText(trace.name);
        byHue[trace.hue % HUES.length].push(...points.map(([x, y]) => [x, y, name]), [points.at(-1)[0], null]);
      }
      byHue.forEach((points, index) =>
        add(points, { color: `hsl(${HUES[index]},65%,52%)`, width: 1.3 }, hover("%{text}: %{y}")));
      legend.set(labels.trace, `1.5px solid ${colour("blue")}`);
    } else {
      const [spread, edge] = [clip(outline.spread, left, right, now), { color: colour("blue"), width: 0.5 }];
      add(spread, edge);
      add(spread, edge, { fill: "tonexty", fillcolor: `${colour("blue")}55` }, 2);
      traces.push(traces.shift()); // the truth goes on top
      legend.set(labels.spread, `10px solid ${colour("blue")}55`);
    }
    add(clip(share, left, right, now), { color: colour("green"), width: 1.5 }, { yaxis: "y2", ...hover("%{y:.0f}% right") });

    const marks = series.marks.filter(([from, to]) => to >= left && from <= right);
    const few = marks.filter((mark) => mark[3]).length <= MOST_DASHES;
    const [shapes, ticks] = [[], []];
    const shape = (from, to, y0, y1, line) => ({
      type: "line", yref: "paper", y0, y1, line,
      x0: asDate(series.origin + Math.max(from, left) * 1000),
      x1: asDate(series.origin + Math.min(to, right) * 1000),
    });
    for (const [from, to, kind, holder] of marks) {
      const color = colour(DASH_COLOURS[kind]);
      if (!(holder && few)) {
        ticks.push(shape(to, to, 0.24, 0.27, { color: colour("ink"), width: 1.5 }));
      } else if (from === to) {
        shapes.push(shape(from, to, 0, 1, { color, width: 1.5, dash: "5px,4px" }));
        legend.set(labels[kind], `2px dashed ${color}`);
      } else {
        shapes.push(shape(from, to, 0.99, 0.99, { color, width: 6 }));
        legend.set(labels.band, `6px solid ${color}`);
      }
    }
    if (ticks.length && ticks.length <= MOST_TICKS) {
      shapes.push(...ticks);
      legend.set(`╵ ${labels.tick}`, "none");
    }
    return { traces, shapes, legend };
  }

  function showLegend(legend) {
    document.getElementById("legend").replaceChildren(...[...legend].map(([label, border]) => {
      const [item, swatch] = [document.createElement("li"), document.createElement("i")];
      swatch.style.borderTop = border;
      item.append(border === "none" ? "" : swatch, label);
      return item;
    }));
  }

  // `range` and `now` are in milliseconds since 1970. `onZoom` gets the range that is dragged out.
  async function draw(series, range, now, onZoom) {
    const seconds = (ms) => (ms - series.origin) / 1000;
    const { traces, shapes, legend } = layers(series, ...range.map(seconds), seconds(now));
    const axis = { gridcolor: colour("rule"), zeroline: false, automargin: true };
    const fresh = !element.data;
    await Plotly.react(element, traces, {
      shapes, showlegend: false, hovermode: "closest", dragmode: "zoom",
      margin: { l: 56, r: 8, t: 6, b: 26 },
      paper_bgcolor: colour("paper"), plot_bgcolor: colour("paper"),
      font: { color: colour("soft"), family: "system-ui, sans-serif", size: 12 },
      xaxis: {
        ...axis, type: "date", anchor: "y2", range: range.map(asDate), tickangle: 0,
        nticks: Math.max(3, Math.floor(element.clientWidth / 110)),
        tickformatstops: [
          { dtickrange: [null, 999], value: "%H:%M:%S.%L" },
          { dtickrange: [1000, 43200000], value: "%H:%M:%S" },
          { dtickrange: [43200001, null], value: "%Y-%m-%d" },
        ],
      },
      yaxis: { ...axis, domain: [0.24, 0.98], fixedrange: true, title: { text: asText(series.labels.y) } },
      yaxis2: { ...axis, domain: [0, 0.18], fixedrange: true, range: [-8, 108], tickvals: [0, 100], title: { text: "% right" } },
    }, { displayModeBar: false, doubleClick: false, showTips: false, responsive: true });
    showLegend(legend);
    if (fresh) {
      element.on("plotly_relayout", (change) => {
        if (Object.keys(change).some((key) => key.startsWith("xaxis.range"))) {
          onZoom(element.layout.xaxis.range.map(asMs));
        }
      });
    }
  }

  return { draw };
})();
