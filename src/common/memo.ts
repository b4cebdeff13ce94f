/**
 * A value that one module remembers for each object of a class. It is used like a `WeakMap`, but the value lives in
 * a private field of the object.
 *
 * PERF: a warm query reads several memos for every entry, and a field is much faster than a `WeakMap`. Each memo
 * costs every object a field, so a new one must show its gain in the benchmark: see docs/internals/speed-tricks.md.
 */
export interface Memo<Owner, Value> {
  get(owner: Owner): Value | undefined;
  set(owner: Owner, value: Value): void;
}

/** Takes one of a class's unused memo fields. Call it once, when the module that uses the memo loads. */
export function reserveMemo<Owner, Value>(unused: Memo<Owner, unknown>[]): Memo<Owner, Value> {
  const memo = unused.shift();
  if (!memo) throw new Error('Every memo field of this class is reserved. Add another, or use a WeakMap.');
  return memo as Memo<Owner, Value>;
}
