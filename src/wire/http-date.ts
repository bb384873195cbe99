let date = "";
let second = 0;

/** Now, for a response's Date header. */
export function httpDate(): string {
  const now = Math.floor(Date.now() / 1000);
  if (now !== second) date = new Date(now * 1000).toUTCString();
  second = now;
  return date;
}
