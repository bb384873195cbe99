// Everything from the server goes into the page as text nodes, never as markup.

/** So that a server which has only just started does not stretch two points across a chart. */
const LEAST_SPAN_SECONDS = 60;
/** How long the headline still tells of a failure of the server's, so that rare calls which all fail are not missed. */
const AFTERMATH_SECONDS = 60;
const FIRST_ERRORS = 8;
/** More sound services than this share one badge, or they would push the charts off the screen. */
const MOST_SOUND_BADGES = 6;
const CAUSES = { server: "server's failure", caller: "caller's mistake" };
const byId = (id) => document.getElementById(id);
const drawn = new Map();
let latest;
let heardAt;
let allErrors = false;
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

/** Never rounds to 100% while some calls succeed. */
function percent(share) {
  return `${shown(share < 1 ? Math.min(share * 100, 99) : 100)}%`;
}

function ago(seconds) {
  return seconds < 90 ? `${Math.max(Math.round(seconds), 1)} s ago` : `${Math.round(seconds / 60)} min ago`;
}

function figure(name, value, className = "") {
  return element("span", className, element("b", "", shown(value)), " ", element("span", "quiet", name));
}

/** A long name breaks after its dots and slashes, and not within a word. */
function breakable(name) {
  return name.split(/(?<=[./])/).flatMap((part) => [part, document.createElement("wbr")]);
}

function chart(title, series, { points, recent, keptSeconds }) {
  const keys = Object.keys(series);
  const span = Math.min(Math.max(points[0]?.secondsAgo ?? 0, LEAST_SPAN_SECONDS), keptSeconds);
  const top = Math.max(0, ...points.flatMap((point) => keys.map((key) => point[key] ?? 0)));
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  const attributes = {
    viewBox: `0 0 ${span} 100`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": `${title} since ${ago(span)}`,
  };
  for (const [name, value] of Object.entries(attributes)) svg.setAttribute(name, value);
  for (const key of keys.toReversed()) {
    // An error's line is left out where it lies at zero, so that a sound server shows no red.
    const isDrawn = (index) =>
      key.endsWith("Errors") ? [-1, 0, 1].some((step) => points[index + step]?.[key] > 0) : key in points[index];
    const steps = points.map((point, index) => {
      if (!isDrawn(index)) return "";
      const at = `${Math.max(span - point.secondsAgo, 0)} ${100 - (95 * point[key]) / (top || 1)}`;
      // With h0, a point that has no neighbour is a dot.
      return index > 0 && isDrawn(index - 1) ? `L${at}` : `M${at}h0`;
    });
    const path = svg.appendChild(document.createElementNS(svg.namespaceURI, "path"));
    path.setAttribute("class", key);
    path.setAttribute("d", steps.join(""));
  }
  const now = keys.map((key) => figure(series[key], recent[key], keys.length > 1 ? `series ${key}` : ""));
  const axis = [ago(span), top > 0 ? `highest ${shown(top)}` : "", "now"].map((text) => element("span", "", text));
  return element(
    "section",
    "card chart",
    element("h2", "", title),
    element("div", "figures", ...now),
    svg,
    element("p", "quiet axis", ...axis),
  );
}

function errorRow({ method, code, cause, count, rate, share, secondsAgo }) {
  const slash = method.lastIndexOf("/") + 1;
  const cells = [
    [element("span", "quiet", ...breakable(method.slice(0, slash))), element("b", "", method.slice(slash))],
    [element("span", "dot", code), " ", element("span", "quiet", CAUSES[cause])],
    [rate > 0 ? `${shown(rate)} a second` : `last ${ago(secondsAgo)}`],
    [rate > 0 ? `${percent(share)} of its calls` : ""],
    [`${count.toLocaleString("en")} in all`],
  ];
  const tone = rate === 0 ? "past" : cause === "server" ? "bad" : "warn";
  return element("tr", tone, ...cells.map((cell) => element("td", "", ...cell)));
}

function showErrors({ errors, keptSeconds, recentSeconds }) {
  byId("failing").hidden = errors.length === 0;
  byId("kept").textContent = `in the last ${keptSeconds / 60} minutes, with rates over ${recentSeconds} seconds`;
  draw("errors", allErrors ? errors : errors.slice(0, FIRST_ERRORS), errorRow);
  byId("more").hidden = errors.length <= FIRST_ERRORS;
  byId("more").textContent = allErrors ? "Show fewer" : `Show all ${errors.length}`;
}

function panel({ title, figures: values = {}, columns = [], rows = [] }) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", shown(cell))));
  const table =
    rows.length > 0 ? [element("table", "", row("th", columns), ...rows.map((cells) => row("td", cells)))] : [];
  const figures = element("div", "figures", ...Object.entries(values).map(([name, value]) => figure(name, value)));
  return element("section", "card", element("h2", "", title), figures, ...table);
}

function command(service, { name, requestStream, responseStream, example }, { grpcPort, tls }) {
  const proof = sessionStorage.getItem("token") ? ' -H "authorization: Bearer $TOKEN"' : "";
  const rest = `${proof} -d '${JSON.stringify(example)}'`;
  if (!requestStream && !responseStream)
    return `curl ${new URL(`./${service}/${name}`, location.origin + location.pathname)} -H 'content-type: application/json'${rest}`;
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

/** The tone is "good", "warn" or "bad". */
function showState(tone, text, detail = "") {
  // A screen reader speaks at each change of this element.
  if (byId("state").textContent !== text) byId("state").textContent = text;
  byId("state").className = `badge dot ${tone}`;
  byId("detail").textContent = detail;
  document.title = `${text} · ${location.host}`;
}

/** The worst that some errors show, as a tone and a few words. */
function verdict(errors) {
  const own = errors.filter(({ cause }) => cause === "server");
  if (own.some(({ rate }) => rate > 0)) return ["bad", "calls are failing"];
  if (own.some(({ secondsAgo }) => secondsAgo < AFTERMATH_SECONDS)) return ["warn", "calls failed lately"];
  if (errors.some(({ rate }) => rate > 0)) return ["warn", "callers get errors"];
  return ["good"];
}

function lately({ recent: { calls, serverErrors, callerErrors }, recentSeconds, errors }) {
  const parts = [
    serverErrors > 0 && `${percent(serverErrors / calls)} of calls failed on the server`,
    callerErrors > 0 &&
      `${percent(callerErrors / calls)}${serverErrors > 0 ? "" : " of calls failed"} by a caller's mistake`,
  ].filter(Boolean);
  const news = parts.join(", and ") || (calls > 0 ? "no call failed" : "no call was answered");
  const last = Math.min(...errors.filter(({ cause }) => cause === "server").map(({ secondsAgo }) => secondsAgo));
  const past = serverErrors === 0 && last < Infinity ? ` The server last failed one ${ago(last)}.` : "";
  return `In the last ${recentSeconds} seconds, ${news}.${past}`;
}

function showHealth(services, { errors }) {
  const all = services.map(({ name, serving }) => {
    const own = errors.filter(({ method }) => method.startsWith(`${name}/`));
    const [tone, trouble] = serving ? verdict(own) : ["bad", "not serving"];
    return { tone, text: trouble ? `${name}: ${trouble}` : name };
  });
  const troubled = all.filter(({ tone }) => tone !== "good");
  const sound = all.length - troubled.length;
  const together = { tone: "good", text: `${sound} ${troubled.length > 0 ? "other " : ""}services` };
  draw("health", sound > MOST_SOUND_BADGES ? [...troubled, together] : all, ({ tone, text }) =>
    element("li", `badge dot ${tone}`, ...breakable(text)),
  );
}

function show(status) {
  const { history } = status;
  const [tone, trouble] = verdict(history.errors);
  if (status.serving) showState(tone, trouble ? `Serving, but ${trouble}` : "Serving", lately(history));
  else showState("bad", "Not serving", lately(history));
  showHealth(status.services, history);
  byId("charts").replaceChildren(
    chart("Calls", { calls: "a second" }, history),
    chart("Errors a second", { serverErrors: "server", callerErrors: "caller" }, history),
    chart("Latency of unary calls", { medianMs: "ms median", p99Ms: "ms p99" }, history),
  );
  showErrors(history);
  draw("panels", status.panels ?? [], panel);
  draw(
    "methods",
    status.services.map(({ serving, ...service }) => service),
    (service) => methodsOf(service, status),
  );
}

async function refresh() {
  const [token, main] = [sessionStorage.getItem("token"), document.querySelector("main")];
  let reason = "";
  try {
    const response = await fetch("status.json", {
      headers: token ? { authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.timeout(5000),
    });
    const body = await response.json();
    const refused = response.status === 401 || response.status === 403;
    if (!response.ok && !refused) {
      reason = body.message ? `The reply was "${body.message}". ` : "";
      throw new Error(body.message);
    }
    byId("sign-in").hidden = !refused;
    main.hidden = refused;
    main.classList.remove("stale");
    if (refused) {
      byId("refusal").textContent = token ? body.message : "";
      showState("warn", "Locked");
      return;
    }
    show(body);
    [latest, heardAt] = [body, new Date()];
  } catch {
    main.classList.add("stale");
    const age = heardAt ? `These figures are from ${heardAt.toLocaleTimeString()}.` : "";
    showState("bad", "Not answering", reason + age);
  }
  clearTimeout(timer);
  timer = setTimeout(refresh, 1000);
}

byId("more").addEventListener("click", () => {
  allErrors = !allErrors;
  showErrors(latest.history);
});
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.replace(/^\s*Bearer |[^!-~]/gi, ""));
  byId("token").value = "";
  refresh();
});
refresh();
