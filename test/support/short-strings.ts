/** Every string of at most `length` characters from the alphabet, the empty one included. */
export function* shortStrings(alphabet: readonly string[], length: number, prefix = ''): Generator<string> {
  yield prefix;
  if (length === 0) return;
  for (const char of alphabet) yield* shortStrings(alphabet, length - 1, prefix + char);
}
