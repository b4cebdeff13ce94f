import { randomUUID } from 'node:crypto';
import type { Settings } from '../../config/settings.js';
import { messageOf } from '../../common/errors.js';
import { openStore } from '../../store/store.js';
import { type Finding, collectingLog } from './finding.js';

const check = 'Redis';
/** Enough to reach every master of a cluster. */
const TEST_KEYS = 100;
const SET_POLICY = 'In redis.conf, set maxmemory, and maxmemory-policy volatile-lfu.';

export async function checkRedis(settings: Settings): Promise<Finding> {
  const { log, takeWarnings } = collectingLog();
  const store = await openStore(settings, log);
  try {
    const { shared } = store;
    if (!shared)
      return { check, status: 'skipped', message: 'None is set, so each process has a cache of its own.' };
    const [connectionWarning] = takeWarnings();
    if (connectionWarning !== undefined) {
      const hint = ['Check the address in the redis settings, and that Redis is running.'];
      return {
        check,
        status: 'failed',
        message: connectionWarning.replace(' Going on without it.', ''),
        hint,
      };
    }
    try {
      const keys = Array.from({ length: TEST_KEYS }, () => `doctor:${randomUUID()}`);
      await shared.put(keys.map((key) => ({ key, value: Buffer.alloc(0), ttl: 1000 })));
      await shared.get(keys);
    } catch (error) {
      const hint = [
        'It must be a master with free memory, whose user may write the keys under redis.prefix.',
        'In a cluster, every master must be reachable at the address that it announces.',
      ];
      return { check, status: 'failed', message: messageOf(error), hint };
    }
    return checkEvictionPolicy(await shared.memoryInfo().catch(() => []));
  } finally {
    await store.close();
  }
}

/** Checks the eviction policy. Each text is one master's reply to `INFO memory`. */
function checkEvictionPolicy(infos: readonly string[]): Finding {
  const all = (name: string): string[] =>
    infos.flatMap((info) => new RegExp(`^${name}:(\\S+)`, 'm').exec(info)?.[1] ?? []);
  const policies = [...new Set(all('maxmemory_policy'))];
  const acceptsWrites = 'It accepts writes';
  if (policies.length === 0) {
    return {
      check,
      status: 'unknown',
      message: `${acceptsWrites}, but this user cannot read its eviction policy.`,
      hint: [SET_POLICY],
    };
  }
  if (all('maxmemory').includes('0')) {
    return {
      check,
      status: 'warning',
      message: `${acceptsWrites}, but has no limit on its memory, so it never evicts.`,
      hint: [SET_POLICY],
    };
  }
  if (policies.includes('noeviction')) {
    const message = `${acceptsWrites}, but its policy is noeviction: once it is full, logins and invalidations fail.`;
    return { check, status: 'warning', message, hint: [SET_POLICY] };
  }
  return { check, status: 'ok', message: `${acceptsWrites}, and evicts by ${policies.join(', ')}.` };
}
