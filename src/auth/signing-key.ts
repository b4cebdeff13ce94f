import type { MaybePromise } from '../common/maybe-promise.js';
import type { KeyValueStore } from '../store/key-value-store.js';

const KEY_TTL_MS = 7 * 24 * 3_600_000;
/** Bounds how long replicas use different keys after Redis lost the key, or was unavailable when one started. */
const RECHECK_INTERVAL_MS = 5000;

/**
 * Provides the key that signs photo URLs: `secret`, or else the random key of the first replica to store one in
 * Redis.
 */
export function signingKeyProvider(
  secret: string | undefined,
  shared: KeyValueStore | undefined,
  randomKey: Buffer,
): () => MaybePromise<Buffer> {
  let key = secret === undefined ? randomKey : Buffer.from(secret);
  if (secret !== undefined || !shared) return () => key;
  let checkedAt = -Infinity;
  let checking: Promise<Buffer> | undefined;

  async function check(keyValues: KeyValueStore): Promise<Buffer> {
    const sharedKey = await keyValues
      .getOrSet('signing-key', key.toString('base64'), KEY_TTL_MS)
      .catch(() => '');
    const bytes = Buffer.from(sharedKey, 'base64');
    if (bytes.length === key.length) key = bytes;
    checkedAt = performance.now();
    checking = undefined;
    return key;
  }

  return () => (performance.now() - checkedAt < RECHECK_INTERVAL_MS ? key : (checking ??= check(shared)));
}
