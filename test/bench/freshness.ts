/**
 * How long after ldapmodify's answer two gateway processes both show the change, with TTLs of an hour.
 *
 *     npx tsx test/bench/freshness.ts [slapd] [389] [samba]
 */
import { setTimeout as delay } from 'node:timers/promises';
import { spawnReplica, startSyncedSlapd } from '../cache/freshness/support.js';
import { start389 } from '../servers/389.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { startRedis } from '../servers/redis.js';
import { startSamba } from '../servers/samba.js';
import { change } from '../support/changes.js';
import type { Client } from '../support/gateway.js';
import { ADA } from '../support/sample.js';

const SERVERS: Record<string, () => Promise<LdapServer>> = {
  slapd: startSyncedSlapd,
  389: start389,
  samba: startSamba,
};
const MAX_CHANGES = 300;
const MAX_TIME = 60_000;
const TIMEOUT_MS = 30_000;

async function untilShown(gateway: Client, dn: string, title: string): Promise<void> {
  const query = 'query ($dn: DN!) { entry(dn: $dn) { attribute(name: "title") } }';
  const deadline = performance.now() + TIMEOUT_MS;
  while ((await gateway.data(query, { dn })).entry.attribute[0] !== title) {
    if (performance.now() > deadline)
      throw new Error(`${gateway.url} did not show a change in ${TIMEOUT_MS} ms.`);
    await delay(2);
  }
}

/** The first change is not timed: it leaves the entry in both caches. */
async function timesOn(server: LdapServer, gateways: Client[]): Promise<number[]> {
  const dn = server.dnOf(ADA);
  const times: number[] = [];
  const end = performance.now() + MAX_TIME;
  while (times.length <= MAX_CHANGES && performance.now() < end) {
    const title = `Change ${times.length}`;
    await server.modify(change.set(dn, 'title', title));
    const answered = performance.now();
    await Promise.all(gateways.map((gateway) => untilShown(gateway, dn, title)));
    times.push(performance.now() - answered);
  }
  return times.slice(1).sort((a, b) => a - b);
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SERVERS);
const rows: Record<string, object> = {};
for (const name of names) {
  const start = SERVERS[name];
  if (!start) throw new Error(`"${name}" is not one of ${Object.keys(SERVERS).join(', ')}.`);
  const opened: { close(): Promise<unknown> }[] = [];
  const keep = <T extends (typeof opened)[number]>(part: T): T => (opened.unshift(part), part);
  try {
    const server = keep(await start());
    const redis = keep(await startRedis());
    const replica = async () =>
      keep(await spawnReplica(server.ldapSettings, redis.url, { log: { level: 'warn' } }));
    const times = await timesOn(server, [await replica(), await replica()]);
    const at = (share: number) => Number(times[Math.ceil(times.length * share) - 1]!.toFixed(1));
    rows[name] = { changes: times.length, 'median ms': at(0.5), 'p99 ms': at(0.99) };
  } finally {
    for (const part of opened) await part.close();
  }
}
console.table(rows);
