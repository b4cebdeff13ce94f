import { randomBytes } from 'node:crypto';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { KeyValueStore } from '../store/key-value-store.js';

const KEY_TTL_MS = 7 * 24 * 3_600_000;
/** How soon replicas agree again after Redis has lost the key, or was away when one of them started. */
const RECHECK_INTERVAL_MS = 5000;

/** The secret if there is one, or else a random key: that of the first replica to put its own in Redis. */
export function signingKeyProvider(
  secret: string | undefined,
  shared: KeyValueStore | undefined,
): () => MaybePromise<Buffer> {
  let key = secret === undefined ? randomBytes(32) : Buffer.from(secret);
  if (secret !== undefined || !shared) return () => key;
  let checkedAt = -Infinity;
  let checking: Promise<Buffer> | undefined;

  async function check(keyValues: KeyValueStore): Promise<Buffer> {
    const sharedKey = await keyValues
      .claim('signing-key', key.toString('base64'), KEY_TTL_MS)
      .catch(() => '');
    const bytes = Buffer.from(sharedKey, 'base64');
    if (bytes.length === key.length) key = bytes;
    checkedAt = performance.now();
    checking = undefined;
    return key;
  }

  return () => (performance.now() - checkedAt < RECHECK_INTERVAL_MS ? key : (checking ??= check(shared)));
}
