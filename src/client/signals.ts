export interface SignalFollower {
  onSignal(reason: unknown): void;
}

/** However many calls share a signal, it has one listener, so Node has no leak to warn of and nothing to search. */
const followers = new WeakMap<AbortSignal, Set<SignalFollower>>();

function onAbort(this: AbortSignal): void {
  for (const follower of [...(followers.get(this) ?? [])]) follower.onSignal(this.reason);
}

export function follow(signal: AbortSignal, follower: SignalFollower): void {
  const others = followers.get(signal);
  if (others) {
    others.add(follower);
  } else {
    signal.addEventListener("abort", onAbort);
    followers.set(signal, new Set([follower]));
  }
}

export function unfollow(signal: AbortSignal, follower: SignalFollower): void {
  const all = followers.get(signal);
  if (!all?.delete(follower) || all.size > 0) return;
  followers.delete(signal);
  signal.removeEventListener("abort", onAbort);
}
