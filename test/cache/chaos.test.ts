import { setTimeout as delay } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import type { Directory } from '../../src/directory/directory.js';
import { valueLookup } from '../../src/directory/value-lookup.js';
import { attributeListFor } from '../../src/directory/attribute-list.js';
import type { Entry } from '../../src/ldap/entry.js';
import { ALWAYS } from '../../src/ldap/filter.js';
import { startProxy } from '../servers/proxy.js';
import { startRedis } from '../servers/redis.js';
import { startSlapd } from '../servers/slapd.js';
import { fuzzParameters } from '../support/fuzz.js';
import { ADA, CHIEF, SECRETARY, YUKI } from '../support/sample.js';
import { type Observation, type State, violations } from '../support/timeline.js';
import { CARD, readChange, fleet, reading, replace, searching } from './support.js';

const PEOPLE = [ADA, YUKI, SECRETARY, CHIEF];
const REPORTS = valueLookup('manager', ALWAYS, CARD);
const READS: ((directory: Directory) => unknown)[] = [
  ...PEOPLE.map((dn) => reading(dn)),
  ...PEOPLE.map((dn) => (directory: Directory) => directory.findByValues(REPORTS, [dn])),
  ...PEOPLE.map((_, index) => searching(`(title=t${index})`)),
  searching('(|(title=t0)(title=t1))', { scan: true, attributeList: attributeListFor(['title']) }),
];

/** Each write puts its number in `description`. */
const versionOf = (entry: Entry): number => Number(entry.texts('description')[0]) || 0;
const namesOf = (entries: readonly Entry[]): string[] => entries.map(({ dn }) => dn.key).sort();

/** What is checked during the faults. A list and its entries are cached apart, so they are checked separately. */
const PROBES: Record<string, (directory: Directory) => Promise<unknown>> = {};
for (const [index, dn] of PEOPLE.entries()) {
  PROBES[`version of ${dn}`] = async (directory) => versionOf((await reading(dn)(directory))[0] as Entry);
  PROBES[`reports of ${dn}`] = async (directory) =>
    namesOf((await directory.findByValues(REPORTS, [dn]))[0]!);
  PROBES[`title t${index}`] = async (directory) =>
    namesOf((await searching(`(title=t${index})`)(directory)).entries);
}

async function readState(directory: Directory): Promise<State> {
  const answers = Object.entries(PROBES).map(async ([name, probe]) => [name, await probe(directory)]);
  return Object.fromEntries(await Promise.all(answers));
}

const pick = fc.nat(PEOPLE.length - 1);
const step = fc.record({
  who: fc.nat(2),
  person: pick,
  value: pick,
  lag: fc.nat(40),
  attribute: fc.constantFrom('title', 'manager'),
  fresh: fc.boolean(),
});

/**
 * The replicas' feeds are silent here, so only the journal carries a write from the replica that acknowledged it.
 * That replica must read it from then on, whatever happens to Redis. Another must from the moment that it is
 * notified. Until then it may answer with the old value or the new, but does not go back while it holds the new
 * one in memory.
 */
test.each([0, 1].map((offset) => fuzzParameters.seed + offset))(
  'among slow reads and faults, no replica answers with less than it has been notified of (seed %i)',
  async (seed) => {
    const [ldap, redis] = await Promise.all([startSlapd(), startRedis()]);
    const proxy = await startProxy(redis.url);
    onTestFinished(async () => void (await Promise.all([ldap.close(), redis.close(), proxy.close()])));
    let lag = 0;
    const afterRead = () => delay(lag);
    const { open } = fleet(ldap, { url: redis.url });
    const replicas = [
      await open({ feed: true, afterRead }),
      await open({ feed: true, afterRead, redis: { url: proxy.url } }),
      await open({ feed: true, afterRead, cache: { maxMemory: 0 } }),
    ];
    const faults = [
      () => {},
      () => proxy.cut(),
      () => proxy.freeze(),
      () => redis.client.save(),
      () => redis.stop().then(redis.start),
    ];

    const truth = () => replicas[0]!.source.open({});
    const states = [await readState(truth())];
    const observations: Observation[] = [];
    /** For each write, from the first: whose entry it changed. */
    const written: string[] = [];
    /** For each replica: the writes that it has acknowledged or been notified of. */
    const known = replicas.map(({ cache }) => {
      const versions = new Set<number>();
      cache.watch(
        (change) => void ('entry' in change && change.entry && versions.add(versionOf(change.entry))),
      );
      return versions;
    });

    /** An entry is as new as its last known write. A list is sure only up to the first write that is not known. */
    function oldestFor(replica: number, probeName: string): number {
      const isKnown = (_dn: string, index: number) => known[replica]!.has(index + 1);
      if (probeName.startsWith('version')) {
        return written.findLastIndex((dn, index) => probeName.endsWith(dn) && isKnown(dn, index)) + 1;
      }
      const unknown = written.findIndex((dn, index) => !isKnown(dn, index));
      return unknown === -1 ? written.length : unknown;
    }

    /** For each replica with a memory tier: the versions that it has answered since its last notification. */
    const seen = [new Map<string, number>(), new Map<string, number>()];
    for (const replica of seen.keys()) replicas[replica]!.cache.watch(() => (seen[replica] = new Map()));

    const reads: Promise<unknown>[] = [];
    function observe(replica: number, fresh = false): void {
      const versions = seen[replica];
      for (const [probeName, probe] of Object.entries(PROBES)) {
        const least = Math.max(oldestFor(replica, probeName), versions?.get(probeName) ?? 0);
        const oldest = fresh ? states.length - 1 : least;
        const read = replicas[replica]!.run(probe, { fresh }).then(({ answer }) => {
          observations.push({ replica, probeName, answer, oldest, newest: written.length });
          if (typeof answer === 'number')
            versions?.set(probeName, Math.max(answer, versions.get(probeName) ?? 0));
        });
        reads.push(read);
      }
    }

    const rounds = fc.sample(fc.array(step, { minLength: 3, maxLength: 3 }), { seed, numRuns: 10 });
    for (const [round, steps] of rounds.entries()) {
      for (const [index, { who, person, value, attribute, fresh, ...rest }] of steps.entries()) {
        lag = rest.lag * 3;
        for (const replica of replicas) reads.push(...READS.map((work) => replica.run(work)));
        if (index === 1) reads.push(Promise.resolve(faults[round % faults.length]!()));
        const dn = PEOPLE[person]!;
        const version = written.push(dn);
        const change = replace(dn, attribute, attribute === 'title' ? `t${value}` : PEOPLE[value]!);
        await ldap.modify(`${change}-\nreplace: description\ndescription: ${version}\n`);
        states.push(await readState(truth()));
        replicas.forEach((_, replica) => observe(replica, fresh && replica === who));
        if (fresh) {
          // Every replica has time to see the write before any is notified of it.
          await Promise.all(reads);
          replicas.forEach((_, replica) => observe(replica));
        }
        await replicas[who]!.cache.invalidate([await readChange(replicas[who]!.source, dn)]);
        known[who]!.add(version);
        replicas.forEach((_, replica) => observe(replica));
      }
      proxy.thaw();
      await Promise.all(reads.splice(0));
      lag = 0;
      expect(violations(states, observations.splice(0)), `round ${round}`).toEqual([]);

      // Two passes: every replica sends its messages, then reads the others'. The flush fails until Redis is back.
      for (const { cache, source } of [...replicas, ...replicas]) {
        const nowhere = source.serverInfo.subschema.dn('dc=nowhere');
        await expect.poll(() => cache.flush(nowhere, 'base').then(() => true)).toBe(true);
      }
      for (const versions of known) written.forEach((_, index) => versions.add(index + 1));
      const everything = (directory: Directory) => Promise.all(READS.map((work) => work(directory)));
      const expected = await everything(truth());
      for (const replica of replicas) expect((await replica.run(everything)).answer).toEqual(expected);
    }
  },
  180_000,
);
