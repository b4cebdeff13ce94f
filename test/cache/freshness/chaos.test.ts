import { setTimeout as delay } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { startProxy } from '../../servers/proxy.js';
import { startRedis } from '../../servers/redis.js';
import { change } from '../../support/changes.js';
import { fuzzParameters } from '../../support/fuzz.js';
import { BASE } from '../../support/sample.js';
import { GATEWAY_WRITES } from '../../graph/writes/support.js';
import { Counter } from './counter.js';
import { runProbes, probesFor, QUIET_PERIOD_WAIT_MS, spawnReplica, startSyncedSlapd } from './support.js';

const UNIT = `ou=chaos,${BASE}`;
const PEOPLE = ['ann', 'bo', 'cy'].map((name) => `cn=${name},${UNIT}`);
const [GUEST, VISITOR, CREW] = ['guest', 'visitor', 'crew'].map((name) => `cn=${name},${UNIT}`) as [
  string,
  string,
  string,
];

const COUNTER = `cn=counter,${UNIT}`;
const ANYONE_WRITES = {
  writes: true,
  auth: { anonymous: true, rules: [{ to: 'anonymous', can: ['read', 'write', 'admin'] }] },
};

const FAULTS = [
  'none',
  'LDAP cut',
  'none',
  'Redis cut',
  'Redis frozen',
  'Redis restarted',
  'none',
  'Redis rolled back',
] as const;

const pick = fc.nat(PEOPLE.length - 1);
const step = fc.record({
  write: fc.constantFrom('title', 'title', 'title', 'manager', 'member', 'guest'),
  person: pick,
  value: pick,
  lag: fc.integer({ min: 50, max: 300 }),
  fresh: fc.boolean(),
  writer: fc.nat(1),
});

test(`during faults no answer reverts to an older value, and after them each equals ldapsearch (seed ${fuzzParameters.seed})`, async () => {
  const [server, redis] = await Promise.all([startSyncedSlapd({ access: GATEWAY_WRITES }), startRedis()]);
  onTestFinished(async () => void (await Promise.all([server.close(), redis.close()])));
  await server.modify(
    change.unit(UNIT) +
      PEOPLE.map((dn) => change.person(dn)).join('') +
      change.person(COUNTER, 'title: 0\n') +
      `dn: ${CREW}\nobjectClass: groupOfNames\nmember: ${UNIT}\n`,
  );
  const [ldapProxy, redisProxy] = await Promise.all([startProxy(server.url), startProxy(redis.url)]);
  onTestFinished(async () => void (await Promise.all([ldapProxy.close(), redisProxy.close()])));
  const gateways = await Promise.all([
    spawnReplica({ ...server.ldapSettings, url: ldapProxy.url }, redis.url, ANYONE_WRITES),
    spawnReplica(server.ldapSettings, redisProxy.url, ANYONE_WRITES),
  ]);
  onTestFinished(async () => void (await Promise.all(gateways.map((gateway) => gateway.close()))));

  const about = probesFor(server);
  const probes = [
    ...PEOPLE.flatMap((dn, index) => [
      about.values(dn, 'title'),
      about.values(dn, 'memberOf'),
      about.reports(dn),
      about.groups(dn),
      about.search(UNIT, `(title=t${index})`),
    ]),
    about.values(COUNTER, 'title'),
    about.entry(GUEST),
    about.entry(VISITOR),
    about.members(CREW),
  ];

  const members = new Set<string>();
  let visits = 0;
  function ldifOf(write: string, dn: string, value: number): string {
    if (write === 'title') return change.set(dn, 'title', `t${value}`);
    if (write === 'manager') return change.set(dn, 'manager', PEOPLE[value]!);
    if (write === 'member') {
      return change.modify(CREW, members.delete(dn) ? 'delete' : (members.add(dn), 'add'), 'member', dn);
    }
    const life = [
      change.person(GUEST, `manager: ${dn}\n`),
      change.move(GUEST, VISITOR),
      change.remove(VISITOR),
    ];
    return life[visits++ % life.length]!;
  }
  const faults = {
    none: () => {},
    'LDAP cut': () => ldapProxy.cut(),
    'Redis cut': () => redisProxy.cut(),
    'Redis frozen': () => redisProxy.freeze(),
    'Redis restarted': () => redis.client.save().then(redis.stop).then(redis.start),
    'Redis rolled back': () => redis.stop().then(redis.start),
  };

  const counter = new Counter(COUNTER, gateways);
  const rounds = fc.sample(fc.array(step, { minLength: 3, maxLength: 3 }), {
    seed: fuzzParameters.seed,
    numRuns: 16,
  });
  for (const [round, steps] of rounds.entries()) {
    const fault = FAULTS[round % FAULTS.length]!;
    const busy: unknown[] = [];
    const stopReading = counter.keepReading();
    for (const [index, { write, person, value, lag, fresh, writer }] of steps.entries()) {
      // The responses to the reads are delayed, so that the write is reported before they arrive.
      ldapProxy.latency = lag;
      const headers = { 'x-dirgraph-fresh': String(fresh) };
      for (const gateway of gateways)
        busy.push(Promise.allSettled(probes.map((each) => each.fromGateway(gateway, headers))));
      await delay(lag / 4);
      ldapProxy.latency = 0;
      if (index === 1) busy.push(faults[fault]());
      await Promise.all([
        server.modify(ldifOf(write, PEOPLE[person]!, value)),
        counter.increment(writer, fresh),
      ]);
    }
    redisProxy.thaw();
    await Promise.all(busy);
    await stopReading();
    expect(counter.violations, `round ${round}, fault: ${fault}`).toEqual([]);
    // Redis is only an accelerator, so only the loss of the directory may fail a request.
    const allowed = fault === 'LDAP cut' ? ['DIRECTORY_UNAVAILABLE', 'OUTCOME_UNKNOWN'] : [];
    expect(counter.errors.splice(0).filter((code) => !allowed.includes(code))).toEqual([]);
    if (fault !== 'none') await delay(QUIET_PERIOD_WAIT_MS);

    await expect
      .poll(
        async () => {
          const expected = await runProbes(probes, (each) => each.fromDirectory());
          for (const gateway of gateways) {
            expect(
              await runProbes(probes, (each) => each.fromGateway(gateway)),
              `round ${round}, fault: ${fault}`,
            ).toEqual(expected);
          }
          return true;
        },
        { interval: 200 },
      )
      .toBe(true);
  }
}, 300_000);
