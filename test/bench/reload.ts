/** Reloads under load: 100 clients keep asking while SIGHUP rotates an API key that they do not use. */
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { ask, encode, sendAll } from './load.js';
import { longestWait, median } from './measure.js';
import type { Run } from './parts.js';
import type { Server } from './site.js';
import { workloadsFor } from './workloads.js';

const CLIENTS = 100;
const RELOADS = 5;
const BETWEEN_RELOADS_MS = 1000;
const RELOAD_TIMEOUT_MS = 30_000;
const MB = 1024 ** 2;

const newKey = (): string => randomBytes(32).toString('hex');

/** The milliseconds from the signal until the new key is accepted. */
async function rotateKey(dirgraph: Server, keyFile: string): Promise<number> {
  const key = newKey();
  const target = { url: dirgraph.url, headers: { authorization: `Bearer ${key}` } };
  writeFileSync(keyFile, key);
  const began = performance.now();
  dirgraph.hangUp();
  while (!(await ask(target, '{"query":"{ __typename }"}').catch(() => false))) {
    if (performance.now() - began > RELOAD_TIMEOUT_MS) throw new Error('The gateway did not reload.');
    await delay(10);
  }
  return performance.now() - began;
}

export async function reloadPart({ site, report, people }: Run): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'dirgraph-reload-'));
  try {
    const keyFile = join(folder, 'key');
    writeFileSync(keyFile, newKey());
    const auth = { anonymous: true, apiKeys: [{ name: 'rotated', keyFile }] };
    const dirgraph = await site.dirgraph((await site.directory(people)).ldapSettings, { auth });
    const requests = workloadsFor(people).card.bodies.map((body) => encode(dirgraph, body));
    let [sent, isOver] = [0, false];
    const traffic = sendAll(dirgraph, CLIENTS, () =>
      isOver ? undefined : requests[sent++ % requests.length],
    );
    const times: number[] = [];
    const reloads = (async () => {
      for (let count = 0; count < RELOADS; count++) {
        await delay(BETWEEN_RELOADS_MS);
        times.push(await rotateKey(dirgraph, keyFile));
      }
      await delay(BETWEEN_RELOADS_MS);
    })().finally(() => (isOver = true));
    const [{ answered, failed }, stall] = await Promise.all([
      traffic,
      longestWait(dirgraph, reloads),
      reloads,
    ]);
    report.row('Reloading, with person cards', `${CLIENTS} clients, ${RELOADS} reloads`, {
      requests: answered,
      failed,
      'one reload, ms': median(times),
      'longest stall, ms': stall,
      'retained after, MB': (await dirgraph.usage(true)).held / MB,
    });
    report.atMost(`Reloads under ${CLIENTS} clients: failed requests`, failed, 0, '');
  } finally {
    rmSync(folder, { recursive: true });
  }
}
