import type { OperationTrace, TracedOperation } from '../directory/source.js';

/** Formats a request's LDAP operations and cache counts as `extensions.explain`. */
export function explainTrace({ operations, cache }: OperationTrace): object {
  const inOrder = operations.toSorted((a, b) => a.startedAt - b.startedAt);
  const start = inOrder[0]?.startedAt ?? 0;
  return {
    operations: inOrder.map(({ startedAt, milliseconds, ...details }) => ({
      ...details,
      startedAfter: roundToTenth(startedAt - start),
      milliseconds: roundToTenth(milliseconds),
    })),
    roundTrips: countRoundTrips(operations),
    cache,
  };
}

/** The longest chain of operations in which each began only after the one before it had ended. */
function countRoundTrips(operations: readonly TracedOperation[]): number {
  let roundTrips = 0;
  let previousEnd = -Infinity;
  for (const operation of operations.toSorted((a, b) => endTime(a) - endTime(b))) {
    if (operation.startedAt < previousEnd) continue;
    roundTrips++;
    previousEnd = endTime(operation);
  }
  return roundTrips;
}

function endTime({ startedAt, milliseconds }: TracedOperation): number {
  return startedAt + milliseconds;
}

function roundToTenth(milliseconds: number): number {
  return Math.round(milliseconds * 10) / 10;
}
