// Everything from the server goes into the page as text nodes, never as markup.

const POINTS = 60;
const byId = (id) => document.getElementById(id);
const points = [];
const drawn = new Map();
let previous;
let timer;

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** Leaves a part alone while its data is the same, so that what is open or selected in it stays so. */
function draw(id, data, make) {
  const key = JSON.stringify(data);
  if (drawn.get(id) !== key) byId(id).replaceChildren(...data.map(make));
  drawn.set(id, key);
}

function shown(value) {
  if (typeof value !== "number") return value ?? "–";
  return value.toLocaleString("en", value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 2 });
}

function figures(values) {
  const each = Object.entries(values).map(([name, value]) =>
    element("span", "", element("b", "", shown(value)), " ", element("span", "quiet", name)),
  );
  return element("div", "figures", ...each);
}

/** Milliseconds, estimated within a histogram's bucket as Prometheus does. */
function quantile(share, now, before) {
  const counts = Object.keys(now)
    .map((bound) => [Number(bound) || Infinity, now[bound] - (before[bound] ?? 0)])
    .sort(([a], [b]) => a - b);
  const wanted = (counts.at(-1)?.[1] ?? 0) * share;
  if (wanted <= 0) return undefined;
  const index = counts.findIndex(([, count]) => count >= wanted);
  const [[low, below], [high, count]] = [counts[index - 1] ?? [0, 0], counts[index]];
  return 1000 * (high === Infinity ? low : low + ((high - low) * (wanted - below)) / (count - below));
}

function addPoint(status) {
  const seconds = (status.time - previous?.time) / 1000;
  if (seconds > 0 && status.calls >= previous.calls) {
    const [median, p99] = [0.5, 0.99].map((share) => quantile(share, status.buckets, previous.buckets));
    points.push({
      calls: (status.calls - previous.calls) / seconds,
      errors: (status.errors - previous.errors) / seconds,
      median,
      p99,
    });
    points.splice(0, points.length - POINTS);
  }
  previous = status;
}

function chart(title, series) {
  const keys = Object.keys(series);
  const top = Math.max(0, ...points.flatMap((point) => keys.map((key) => point[key] ?? 0)));
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  const attributes = {
    viewBox: `0 0 ${POINTS - 1} 100`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": `${title} in the last minute`,
  };
  for (const [name, value] of Object.entries(attributes)) svg.setAttribute(name, value);
  for (const key of keys) {
    const steps = points.map((point, index) => {
      const move = points[index - 1]?.[key] === undefined ? "M" : "L";
      return point[key] === undefined
        ? ""
        : `${move}${POINTS - points.length + index} ${100 - (92 * point[key]) / (top || 1)}`;
    });
    const path = svg.appendChild(document.createElementNS(svg.namespaceURI, "path"));
    path.setAttribute("class", key);
    path.setAttribute("d", steps.join(""));
  }
  const latest = Object.fromEntries(keys.map((key) => [series[key], points.at(-1)?.[key]]));
  return element(
    "section",
    "card",
    element("h2", "", title),
    figures(latest),
    svg,
    element("p", "quiet", `Last minute, highest ${shown(top)}`),
  );
}

function panel({ title, figures: values = {}, columns = [], rows = [] }) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", shown(cell))));
  const table =
    rows.length > 0 ? [element("table", "", row("th", columns), ...rows.map((cells) => row("td", cells)))] : [];
  return element("section", "card", element("h2", "", title), figures(values), ...table);
}

function command(service, { name, requestStream, responseStream, example }, { grpcPort, tls }) {
  const proof = sessionStorage.getItem("token") ? ' -H "authorization: Bearer $TOKEN"' : "";
  const rest = `${proof} -d '${JSON.stringify(example)}'`;
  if (!requestStream && !responseStream)
    return `curl ${location.origin}/${service}/${name} -H 'content-type: application/json'${rest}`;
  return `grpcurl${tls ? "" : " -plaintext"}${rest} ${location.hostname}:${grpcPort ?? "PORT"} ${service}/${name}`;
}

function methodsOf({ name, comment, methods }, status) {
  const each = methods.flatMap((method) => {
    const [code, copy] = [element("code", "", command(name, method, status)), element("button", "", "Copy")];
    copy.addEventListener("click", async () => {
      getSelection().selectAllChildren(code);
      // Without HTTPS a page has no clipboard, and the selection is all that it can offer.
      copy.textContent =
        (await navigator.clipboard?.writeText(code.textContent).then(
          () => "Copied",
          () => undefined,
        )) ?? "Selected";
      setTimeout(() => copy.replaceChildren("Copy"), 1500);
    });
    const streams = [method.requestStream && "takes a stream", method.responseStream && "returns a stream"]
      .filter(Boolean)
      .join(", ");
    return [
      element("h3", "", method.name, " ", element("span", "quiet", streams)),
      element("p", "", method.comment),
      element("div", "command", code, copy),
    ];
  });
  return element("details", "", element("summary", "", name), element("p", "quiet", comment), ...each);
}

function showState(text, good) {
  byId("state").textContent = text;
  byId("state").classList.toggle("bad", !good);
}

function show(status) {
  addPoint(status);
  showState(status.serving ? "Serving" : "Not serving", status.serving);
  const health = status.services.map(({ name, serving }) => [name, serving]);
  draw("health", health, ([name, serving]) =>
    element("li", serving ? "badge" : "badge bad", serving ? name : `${name}: not serving`),
  );
  byId("charts").replaceChildren(
    chart("Calls", { calls: "a second" }),
    chart("Errors", { errors: "a second" }),
    chart("Latency of unary calls", { median: "ms median", p99: "ms p99 (dashed)" }),
  );
  draw("panels", status.panels ?? [], panel);
  draw(
    "methods",
    status.services.map(({ serving, ...service }) => service),
    (service) => methodsOf(service, status),
  );
}

async function refresh() {
  const [token, main] = [sessionStorage.getItem("token"), document.querySelector("main")];
  try {
    const response = await fetch("status.json", {
      headers: token ? { authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.timeout(5000),
    });
    const body = await response.json();
    const refused = response.status === 401 || response.status === 403;
    if (!response.ok && !refused) throw new Error(body.message);
    byId("sign-in").hidden = !refused;
    main.hidden = refused;
    main.classList.remove("stale");
    if (refused) {
      byId("refusal").textContent = token ? body.message : "";
      showState("Locked", false);
      return;
    }
    show(body);
  } catch {
    main.classList.add("stale");
    showState("Not answering", false);
  }
  clearTimeout(timer);
  timer = setTimeout(refresh, 1000);
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.replace(/^\s*Bearer |[^!-~]/gi, ""));
  byId("token").value = "";
  refresh();
});
refresh();
