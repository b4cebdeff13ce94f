let moment: number | undefined;

function forget(): void {
  moment = undefined;
}

/** `Date.now()`, read once for a run of code that waits for nothing. It costs more than a hit in memory does. */
export function now(): number {
  if (moment === undefined) {
    moment = Date.now();
    void Promise.resolve().then(forget);
  }
  return moment;
}
