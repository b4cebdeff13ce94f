import type { OperationTrace, TracedOperation } from '../directory/source.js';

/** `extensions.explain`. */
export function explainTrace({ operations, cache }: OperationTrace): object {
  const inOrder = operations.toSorted((a, b) => a.startedAt - b.startedAt);
  const start = inOrder[0]?.startedAt ?? 0;
  return {
    operations: inOrder.map(({ startedAt, milliseconds, ...what }) => ({
      ...what,
      startedAfter: rounded(startedAt - start),
      milliseconds: rounded(milliseconds),
    })),
    roundTrips: roundTripsOf(operations),
    cache,
  };
}

/** The longest chain of operations in which each began only after the one before it had ended. */
function roundTripsOf(operations: readonly TracedOperation[]): number {
  let roundTrips = 0;
  let free = -Infinity;
  for (const operation of operations.toSorted((a, b) => endOf(a) - endOf(b))) {
    if (operation.startedAt < free) continue;
    roundTrips++;
    free = endOf(operation);
  }
  return roundTrips;
}

function endOf({ startedAt, milliseconds }: TracedOperation): number {
  return startedAt + milliseconds;
}

function rounded(milliseconds: number): number {
  return Math.round(milliseconds * 10) / 10;
}
