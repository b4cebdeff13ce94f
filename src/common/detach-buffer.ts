/**
 * Copies a slice into its own allocation. Kept as it is, it would keep a socket's whole chunk, or Node's pool, alive.
 */
export function detachBuffer(bytes: Buffer): Buffer {
  if (bytes.length === bytes.buffer.byteLength) return bytes;
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  bytes.copy(copy);
  return copy;
}
