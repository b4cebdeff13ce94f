// A copy that is kept from `changes` alone ends equal to the directory, whatever fails on the way.

import { expect, onTestFinished, test } from 'vitest';
import { spawnReplica, startSyncedSlapd } from '../cache/freshness/support.js';
import { startRedis } from '../servers/redis.js';
import { change } from '../support/changes.js';
import { fuzzParameters } from '../support/fuzz.js';
import type { Client } from '../support/gateway.js';
import { readRecords, valuesOf } from '../support/records.js';
import { BASE } from '../support/sample.js';

const TOP = `ou=chaos,${BASE}`;
const ATTRIBUTES = ['description', 'manager', 'member', 'memberOf'];
const FIELDS = `id dn ${ATTRIBUTES.map((name) => `${name}: attribute(name: "${name}")`).join(' ')}`;
const WRITES_PER_BURST = 25;

type Row = Record<string, string | string[]>;
const lineOf = (dn: string, valuesAt: (name: string) => string[]) =>
  `${dn} ${ATTRIBUTES.map((name) => `${name}=${[...valuesAt(name)].sort().join('|')}`).join(' ')}`;

class Copy {
  resets = 0;
  private rows = new Map<string, Row>();
  private cursor: string | undefined;

  get lines(): string[] {
    return [...this.rows.values()]
      .map((row) => lineOf(row.dn as string, (name) => (row[name] ?? []) as string[]))
      .sort();
  }

  /** Throws if the gateway cannot answer, and then keeps the cursor that goes with its rows. */
  async update(gateway: Client): Promise<void> {
    for (let hasMore = true; hasMore;) {
      const { changes } = await gateway.data(
        `query ($after: String) { changes(after: $after, base: "${TOP}", first: 20) { cursor hasMore nodes { kind entryId entry { ${FIELDS} } } } }`,
        { after: this.cursor },
      );
      if (!this.cursor || changes.nodes[0]?.kind === 'RESET') await this.reload(gateway);
      else
        for (const { kind, entryId, entry } of changes.nodes)
          if (kind === 'DELETED') this.rows.delete(entryId);
          else this.rows.set(entryId, entry);
      ({ cursor: this.cursor, hasMore } = changes);
    }
  }

  private async reload(gateway: Client): Promise<void> {
    const query = `{ search(base: "${TOP}", first: 1000) { nodes { ${FIELDS} } } }`;
    const { data, errors } = await gateway.query(query, {}, { 'x-dirgraph-fresh': '1' });
    if (errors) throw new Error(JSON.stringify(errors));
    if (this.cursor) this.resets++;
    this.rows = new Map(data.search.nodes.map((row: Row) => [row.id, row]));
  }
}

/** Random writes that are all valid. Names are used again, so a new entry may take a former one's DN. */
function writerFor(seed: number) {
  const random = () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
  const pick = <T>(items: T[]): T => items[Math.floor(random() * items.length)]!;
  const units = ['ou=u0', 'ou=u1', 'ou=u2'];
  const groups = ['g0', 'g1'].map((cn) => `cn=${cn},${TOP}`);
  const people: { cn: string; unit: number }[] = [];
  const dnOf = ({ cn, unit }: (typeof people)[number]) => `cn=${cn},${units[unit]},${TOP}`;
  let count = 0;
  const freePlace = () => {
    const names = Array.from({ length: people.length + 3 }, (_none, n) => `p${n}`);
    return { cn: pick(names.filter((name) => !people.some(({ cn }) => cn === name))), unit: pick([0, 1, 2]) };
  };
  const add = () => {
    people.push(freePlace());
    return change.person(dnOf(people.at(-1)!), `manager: ${dnOf(pick(people))}\n`);
  };
  const writes = [
    add,
    add,
    () => change.set(dnOf(pick(people)), 'description', `d${count++}`),
    () => change.set(dnOf(pick(people)), 'manager', dnOf(pick(people))),
    () =>
      people.length < 5 ? add() : change.remove(dnOf(people.splice(people.indexOf(pick(people)), 1)[0]!)),
    () => {
      const person = pick(people);
      return change.move(dnOf(person), dnOf(Object.assign(person, freePlace())));
    },
    () => {
      const unit = pick([0, 1, 2]);
      return change.move(`${units[unit]},${TOP}`, `${(units[unit] = `ou=v${count++}`)},${TOP}`);
    },
    () => {
      const members = new Set([TOP, ...[1, 2, 3].map(() => dnOf(pick(people)))]);
      return change.set(pick(groups), 'member', [...members].join('\nmember: '));
    },
  ];
  return {
    setUp: () =>
      [TOP, ...units.map((unit) => `${unit},${TOP}`)].map(change.unit).join('') +
      groups.map((dn) => `dn: ${dn}\nobjectClass: groupOfNames\nmember: ${TOP}\n\n`).join('') +
      Array.from({ length: 10 }, add).join(''),
    burst: () => Array.from({ length: WRITES_PER_BURST }, () => pick(writes)()).join(''),
    shuffled: <T>(items: T[]) =>
      items
        .map((item) => ({ item, order: random() }))
        .sort((a, b) => a.order - b.order)
        .map(({ item }) => item),
  };
}

test(
  'a copy stays equal through random writes, killed gateways, and restarts of Redis and slapd',
  { timeout: 120_000 },
  async () => {
    const [slapd, redis] = await Promise.all([startSyncedSlapd(), startRedis()]);
    const writer = writerFor(fuzzParameters.seed);
    await slapd.modify(writer.setUp());
    const spawn = () => spawnReplica(slapd.ldapSettings, redis.url);
    let gateways = await Promise.all([spawn(), spawn()]);
    onTestFinished(async () => {
      await Promise.all(gateways.map((gateway) => gateway.close()));
      await Promise.all([slapd.close(), redis.close()]);
    });
    const kill = ({ child, exited }: (typeof gateways)[number]) => (child.kill('SIGKILL'), exited);
    const copy = new Copy();
    let turn = 0;
    const update = () => copy.update(gateways[turn++ % gateways.length]!);
    const write = () => slapd.modify(writer.burst());
    const inDirectory = async () =>
      readRecords(await slapd.ldapsearch(['-b', TOP, ...ATTRIBUTES]))
        .map((record) => lineOf(record.dn, (name) => valuesOf(record, name)))
        .sort();
    const expectEqual = (after: string) =>
      expect
        .poll(async () => (await update(), expect(copy.lines).toEqual(await inDirectory()), true), {
          message: `after ${after}`,
          interval: 100,
          timeout: 20_000,
        })
        .toBe(true);

    const faults: Record<string, () => Promise<unknown>> = {
      async 'the leader is killed'() {
        await Promise.all([write(), kill(gateways.shift()!)]);
        await write();
        gateways.push(await spawn());
      },
      async 'every gateway is killed'() {
        await Promise.all([write(), ...gateways.map(kill)]);
        await write();
        gateways = await Promise.all([spawn(), spawn()]);
      },
      async 'Redis restarts'() {
        await redis.stop();
        await write();
        await redis.start();
      },
      async 'slapd restarts'() {
        await write();
        await slapd.stop();
        await slapd.start();
        await write();
      },
    };

    // The gateway that is asked first takes the lease, so the first fault is sure to kill the leader.
    await expectEqual('the first read');
    const [first, ...others] = Object.keys(faults);
    for (const name of [first!, ...writer.shuffled(others)]) {
      const resetsBefore = copy.resets;
      await Promise.all([write(), update()]);
      await faults[name]!();
      await expectEqual(name);
      expect(copy.resets - resetsBefore, `resets after ${name}`).toBe(name === 'Redis restarts' ? 1 : 0);
    }
    await Promise.all([write(), update()]);
    await expectEqual('the last writes');
  },
);
