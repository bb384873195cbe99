/** Bars of each server's ratio to grpc-js, in one group for each kind of work. */
export function drawChart(groups) {
  const most = Math.max(...groups.flatMap(({ bars }) => bars.map(({ ratio }) => ratio.high)));
  const x = (value) => (170 + (value / most) * 460).toFixed(1);
  const parts = [];
  let y = 6;
  for (const { title, bars } of groups) {
    y += 24;
    parts.push(`<text x="-28" y="${y}" font-weight="600">${title}</text>`);
    for (const { name, ratio } of bars) {
      y += 19;
      parts.push(
        `<text x="162" y="${y}" text-anchor="end">${name}</text>`,
        `<path d="M170 ${y - 4}H${x(ratio.middle)}" stroke="${/^wirebeat/i.test(name) ? "#1f6feb" : "#9aa4af"}" stroke-width="13"/>`,
        `<path d="M${x(ratio.low)} ${y - 4}H${x(ratio.high)}" stroke="#1f2328"/>`,
        `<text x="${Number(x(ratio.high)) + 6}" y="${y}">${ratio.middle.toFixed(2)}×</text>`,
      );
    }
    y += 6;
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="-40 0 740 ${y + 10}" font-family="sans-serif" font-size="13" fill="#1f2328">
<title>Each server's rate as a multiple of bare grpc-js's; the thin line is the spread of the rounds</title>
<rect x="-40" width="100%" height="100%" fill="#fff"/>
${parts.join("\n")}
</svg>
`;
}
