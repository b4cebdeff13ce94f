import { setTimeout as delay } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import type { Directory } from '../../src/directory/directory.js';
import { holding } from '../../src/directory/holding.js';
import { select } from '../../src/directory/selection.js';
import { ALWAYS } from '../../src/ldap/filter.js';
import { startProxy } from '../servers/proxy.js';
import { startRedis } from '../servers/redis.js';
import { startSlapd } from '../servers/slapd.js';
import { ADA, CHIEF, SECRETARY, YUKI } from '../support/sample.js';
import { CARD, changeOf, fleet, reading, replace, searching } from './support.js';

const PEOPLE = [ADA, YUKI, SECRETARY, CHIEF];
const REPORTS = holding('manager', ALWAYS, CARD);
const QUESTIONS: ((directory: Directory) => unknown)[] = [
  ...PEOPLE.map((dn) => reading(dn)),
  ...PEOPLE.map((dn) => (directory: Directory) => directory.holders(REPORTS, [dn])),
  ...PEOPLE.map((_, index) => searching(`(title=t${index})`)),
  searching('(|(title=t0)(title=t1))', { scan: true, selection: select(['title']) }),
];

const pick = fc.nat(PEOPLE.length - 1);
const step = fc.record({
  who: fc.nat(2),
  person: pick,
  value: pick,
  lag: fc.nat(40),
  attribute: fc.constantFrom('title', 'manager'),
});

test.each([1, 2])(
  'after writes among slow reads and faults, every answer is true (seed %i)',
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
    const nothing = (): void => {};
    const faults = [
      nothing,
      () => proxy.cut(),
      nothing,
      () => redis.client.save(),
      () => redis.stop().then(redis.start),
    ];

    for (const [round, steps] of fc
      .sample(fc.array(step, { minLength: 3, maxLength: 3 }), { seed, numRuns: 10 })
      .entries()) {
      const reads: Promise<unknown>[] = [];
      await faults[round % faults.length]!();
      for (const { who, person, value, attribute, ...rest } of steps) {
        lag = rest.lag * 3;
        for (const replica of replicas) reads.push(...QUESTIONS.map((work) => replica.ask(work)));
        const dn = PEOPLE[person]!;
        await ldap.modify(replace(dn, attribute, attribute === 'title' ? `t${value}` : PEOPLE[value]!));
        await replicas[who]!.cache.invalidate([await changeOf(replicas[who]!.source, dn)]);
      }
      await Promise.all(reads);
      lag = 0;

      // Quiet: each has said all that it has to, and then heard all. A flush of nothing fails until Redis is back.
      for (const { cache, source } of [...replicas, ...replicas]) {
        const nowhere = source.description.subschema.dn('dc=nowhere');
        await expect.poll(() => cache.flush(nowhere, 'base').then(() => true)).toBe(true);
      }
      const everything = (directory: Directory) => Promise.all(QUESTIONS.map((work) => work(directory)));
      const truth = await everything(replicas[0]!.source.open({}));
      for (const replica of replicas) expect((await replica.ask(everything)).answer).toEqual(truth);
    }
  },
);
