import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import type { Directory, SearchResult } from '../../src/directory/directory.js';
import { valueLookup } from '../../src/directory/value-lookup.js';
import { attributeListFor } from '../../src/directory/attribute-list.js';
import { QUIET_PERIOD_MS } from '../../src/directory/quiet-period.js';
import type { Change, EntryChange, OperationTrace } from '../../src/directory/source.js';
import { parseDn } from '../../src/ldap/dn.js';
import { Entry } from '../../src/ldap/entry.js';
import { ALWAYS, equal } from '../../src/ldap/filter.js';
import { type RedisServer, startRedis } from '../servers/redis.js';
import { type LdapServer, startSlapd } from '../servers/slapd.js';
import {
  ADA,
  ADA_MANAGER,
  BASE,
  CHIEF,
  ENGINEERING,
  GROUPS,
  HR,
  PEOPLE,
  personDn,
  YUKI,
} from '../support/sample.js';
import { advance, CARD, readChange, fleet, gate, reading, replace, searching } from './support.js';

let ldap: LdapServer;
let redis: RedisServer;
beforeAll(async () => {
  [ldap, redis] = await Promise.all([
    startSlapd({
      modules: ['memberof', 'refint'],
      databaseConfig: 'overlay memberof\noverlay refint\nrefint_attributes manager member',
    }),
    startRedis(),
  ]);
});
afterAll(() => Promise.all([ldap.close(), redis.close()]));

const shared = () => fleet(ldap, { url: redis.url });
const REPORTS = valueLookup('manager', ALWAYS, CARD);
const GROUPS_OF = valueLookup('member', equal('objectClass', 'groupOfNames'), CARD);
const MEMBER_OF = attributeListFor(['objectClass', 'memberOf']);
const BY_SURNAME = { scan: true, attributeList: attributeListFor(['sn']) };

type Work = (directory: Directory) => unknown;

/** An answer with its lists sorted by DN. A patched list has its new entries last, wherever the server has them. */
function inDnOrder(answer: unknown): unknown {
  if (Array.isArray(answer)) {
    const isList = answer.every((item) => item instanceof Entry);
    return isList ? answer.toSorted((a, b) => a.dn.key.localeCompare(b.dn.key)) : answer.map(inDnOrder);
  }
  const { entries } = (answer ?? {}) as Partial<SearchResult>;
  return entries ? { ...(answer as SearchResult), entries: inDnOrder(entries) } : answer;
}

const reportsOf =
  (dn: string): Work =>
  (directory) =>
    directory.findByValues(REPORTS, [dn]);
const groupsWithMember =
  (dn: string): Work =>
  (directory) =>
    directory.findByValues(GROUPS_OF, [dn]);
const person = (dn: string, more = ''): string =>
  `dn: ${dn}\nobjectClass: inetOrgPerson\ncn: New\nsn: New\n${more}`;
const joins = (group: string, dn: string): string =>
  `dn: ${group}\nchangetype: modify\nadd: member\nmember: ${dn}\n`;

describe('a change reaches the writer, a running replica and one that starts later', () => {
  const NEW = personDn('newcomer');
  test.each<{
    change: string;
    ldif: string;
    dn: string;
    kind?: 'added';
    affected: Work[];
    unaffected: Work[];
  }>([
    {
      change: 'a new title',
      ldif: replace(ADA, 'title', 'Kite Flyer'),
      dn: ADA,
      affected: [
        reading(ADA),
        reading(ADA, attributeListFor(['title'])),
        searching('(title=Kite Flyer)'),
        searching('(uid=a*)'),
      ],
      unaffected: [
        reading(YUKI),
        searching('(uid=y*)'),
        searching('(uid=a*)', BY_SURNAME),
        reportsOf(CHIEF),
        reading(YUKI, MEMBER_OF),
      ],
    },
    {
      change: 'a new surname',
      ldif: replace(ADA, 'sn', 'Zed'),
      dn: ADA,
      affected: [
        searching('(&(uid=ada.okafor)(sn=Okafor))'),
        searching('(&(uid=a*)(!(sn=Zed)))'),
        searching('(uid=a*)', BY_SURNAME),
        searching('(name=Zed)'),
        searching('(sn~=Zed)'),
        searching('(sn:caseExactMatch:=Zed)'),
        searching('(&(sn=Zed)(jpegPhoto=*))'),
        searching('(&(uid=ada.okafor)(sn=Okafor))', { limit: 0 }),
      ],
      unaffected: [searching('(&(uid=y*)(jpegPhoto=*))'), searching('(sn=Zed)', { base: parseDn(GROUPS) })],
    },
    {
      change: 'a new manager',
      ldif: replace(ADA, 'manager', YUKI.toUpperCase()),
      dn: ADA,
      affected: [reportsOf(ADA_MANAGER), reportsOf(YUKI)],
      unaffected: [reportsOf(CHIEF), groupsWithMember(ADA)],
    },
    {
      change: 'a photo removed',
      ldif: `dn: ${ADA}\nchangetype: modify\ndelete: jpegPhoto\n`,
      dn: ADA,
      affected: [searching('(jpegPhoto=*)'), searching('(&(uid=a*)(!(jpegPhoto=*)))')],
      unaffected: [reading(YUKI)],
    },
    {
      change: 'a new member',
      ldif: joins(HR, YUKI),
      dn: HR,
      affected: [
        groupsWithMember(YUKI),
        searching(`(member=${YUKI})`),
        reading(YUKI, MEMBER_OF),
        searching(`(memberOf=${HR})`, { base: parseDn(PEOPLE) }),
      ],
      unaffected: [reading(YUKI), reportsOf(CHIEF), searching('(uid=y*)')],
    },
    {
      change: 'a new entry',
      ldif: person(NEW, `manager: ${CHIEF}\n`),
      dn: NEW,
      kind: 'added',
      affected: [reading(NEW), searching('(sn=New)'), reportsOf(CHIEF)],
      unaffected: [reading(personDn('nobody')), searching('(sn=Old)'), reportsOf(ADA_MANAGER)],
    },
  ])('$change', async ({ ldif, dn, kind, affected, unaffected }) => {
    const { open, warm } = shared();
    const everything = (directory: Directory) =>
      Promise.all([...affected, ...unaffected].map((work) => work(directory)));
    await warm(everything);
    const [writer, other] = [await open(), await open()];
    const [{ answer: before }] = [await writer.run(everything), await other.run(everything)];

    await ldap.modify(ldif);
    await writer.cache.invalidate([await readChange(writer.source, dn, kind)]);
    await other.cache.invalidate([]);
    const after = await everything(writer.source.open({}));
    affected.forEach((_, index) => expect(after[index], `read ${index}`).not.toEqual(before[index]));

    for (const replica of [await open(), other, writer]) {
      for (const work of unaffected) expect(await replica.run(work)).toMatchObject({ operations: 0 });
      expect(inDnOrder((await replica.run(everything)).answer)).toEqual(inDnOrder(after));
    }
  });
});

test('a stream of logons leaves lists and other entries cached, in Redis too', async () => {
  const { open } = shared();
  const watcher = await open({ feed: true });
  const lists = (directory: Directory) =>
    Promise.all([
      searching('(objectClass=person)')(directory),
      searching('(objectClass=person)', { limit: 10 })(directory),
      searching('(objectClass=person)', BY_SURNAME)(directory),
      reportsOf(CHIEF)(directory),
      groupsWithMember(ADA)(directory),
    ]);
  const filler = await open();
  const people = (await filler.run(lists)).answer[0].entries.slice(0, 20).map(({ dn }) => dn.text);
  await filler.close();

  await ldap.modify(people.map((dn) => replace(dn, 'description', 'logged on')).join('\n'));
  const changes = await Promise.all(people.map((dn) => readChange(watcher.source, dn)));
  for (let round = 0; round < 75; round++) changes.forEach(watcher.feed);
  await watcher.cache.invalidate([]);

  const late = await open();
  expect(await late.run(reading(people))).toMatchObject({ misses: 20 });
  expect(await late.run(lists)).toMatchObject({ operations: 0, answer: await lists(late.source.open({})) });
});

test('a change without its entry is read once, and invalidates only the lists that it affects', async () => {
  const replica = await shared().open();
  const [others, flyers] = [searching('(uid=y*)'), searching('(title=Glider Pilot)')];
  await Promise.all([replica.run(others), replica.run(flyers)]);
  await ldap.modify(replace(ADA, 'title', 'Glider Pilot'));
  await replica.cache.invalidate([{ kind: 'modified', dn: parseDn(ADA) }]);
  const open = vi.spyOn(replica.source, 'open');
  expect(await replica.run(reading(YUKI))).toMatchObject({ memory: 1 });
  expect(open).not.toHaveBeenCalled();
  expect(await replica.run(others)).toMatchObject({ misses: 0 });
  expect(await replica.run(others)).toMatchObject({ misses: 0 });
  expect(open).toHaveBeenCalledOnce();
  expect((await replica.run(flyers)).answer.entries.map(({ dn }) => dn.text)).toEqual([ADA]);
});

describe('with refint and memberof, a write invalidates what it affects and nothing else', () => {
  const MEMBERS = attributeListFor(['objectClass', 'member']);
  const WITH_MANAGER = { scan: true, attributeList: attributeListFor(['sn', 'manager']) };

  /** A subtree for one test. Ann manages Bob, and Cy, who is in a unit of his own. Di manages nobody. */
  function fixture(name: string) {
    const root = `ou=${name},${BASE}`;
    const [unit, newUnit] = [`ou=unit,${root}`, `ou=moved,${root}`];
    const [ann, bob, di, renamed] = [
      `uid=ann,${root}`,
      `uid=bob,${root}`,
      `uid=di,${root}`,
      `uid=anne,${root}`,
    ];
    const [cy, movedCy] = [`uid=cy,${unit}`, `uid=cy,${newUnit}`];
    const [red, blue] = [`cn=red,${root}`, `cn=blue,${root}`];
    const group = (dn: string, ...members: string[]) =>
      `dn: ${dn}\nobjectClass: groupOfNames\n${members.map((member) => `member: ${member}\n`).join('')}`;
    const ldif = [
      ...[root, unit].map((dn) => `dn: ${dn}\nobjectClass: organizationalUnit\n`),
      ...[ann, di].map((dn) => person(dn)),
      ...[bob, cy].map((dn) => person(dn, `manager: ${ann}\n`)),
      ...Array.from({ length: 40 }, (_none, index) => person(`uid=filler${index},${root}`)),
      group(red, ann, cy, bob),
      group(blue, di),
    ].join('\n');
    const everyone = searching('(sn=New)', { base: parseDn(root), ...WITH_MANAGER });
    return { ldif, root, unit, newUnit, ann, bob, cy, movedCy, di, renamed, red, blue, everyone };
  }

  const renames = (dn: string, to: string) =>
    `dn: ${dn}\nchangetype: modrdn\nnewrdn: ${parseDn(to).rdn}\ndeleteoldrdn: 1\n`;
  const moved = (from: string, to: string): EntryChange => ({
    kind: 'moved',
    dn: parseDn(to),
    previousDn: parseDn(from),
  });

  interface Case {
    ldif: string;
    change: EntryChange;
    /** No entry matches this filter once refint has finished. */
    oldLinks?: string;
    affected: Work[];
    unaffected: Work[];
    /** How many base searches bring the list of everyone up to date. Undefined if it is read again. */
    patchSize?: number;
  }

  test.each<{ write: string; make: (it: ReturnType<typeof fixture>) => Case }>([
    {
      write: 'delete',
      make: ({ ann, bob, di, red, blue }) => ({
        ldif: `dn: ${ann}\nchangetype: delete\n`,
        change: { kind: 'deleted', dn: parseDn(ann) },
        oldLinks: `(|(manager=${ann})(member=${ann}))`,
        affected: [reading(ann), reading(bob), reading(red, MEMBERS), reportsOf(ann), groupsWithMember(ann)],
        unaffected: [reading(di), reading(blue, MEMBERS), reading(bob, MEMBER_OF), groupsWithMember(di)],
        patchSize: 3,
      }),
    },
    {
      write: 'rename',
      make: ({ ann, renamed, bob, di, red, blue }) => ({
        ldif: renames(ann, renamed),
        change: moved(ann, renamed),
        oldLinks: `(|(manager=${ann})(member=${ann}))`,
        affected: [
          reading(ann),
          reading(renamed),
          reading(bob),
          reading(red, MEMBERS),
          reportsOf(renamed),
          groupsWithMember(renamed),
        ],
        unaffected: [reading(di), reading(blue, MEMBERS), reading(bob, MEMBER_OF), groupsWithMember(di)],
        patchSize: 4,
      }),
    },
    {
      write: 'subtree move',
      make: ({ unit, newUnit, ann, bob, cy, movedCy, di, red, blue }) => ({
        ldif: renames(unit, newUnit),
        change: moved(unit, newUnit),
        oldLinks: `(member=${cy})`,
        affected: [
          reading(cy),
          reading(movedCy),
          reading(red, MEMBERS),
          reportsOf(ann),
          groupsWithMember(movedCy),
        ],
        unaffected: [
          reading([ann, bob]),
          reading(blue, MEMBERS),
          reading(di, MEMBER_OF),
          groupsWithMember(di),
        ],
      }),
    },
    {
      write: 'new member',
      make: ({ ann, bob, red, blue }) => ({
        ldif: joins(blue, bob),
        change: { kind: 'modified', dn: parseDn(blue) },
        affected: [
          reading(bob, MEMBER_OF),
          reading(blue, MEMBERS),
          groupsWithMember(bob),
          searching(`(memberOf=${blue})`),
        ],
        unaffected: [
          reading(bob),
          reading(ann, MEMBER_OF),
          reading(red, MEMBERS),
          groupsWithMember(ann),
          searching(`(member=${ann})`),
        ],
        patchSize: 0,
      }),
    },
    {
      write: 'new manager',
      make: ({ ann, bob, di }) => ({
        ldif: replace(di, 'manager', bob),
        change: { kind: 'modified', dn: parseDn(di) },
        affected: [reading(di), reportsOf(bob)],
        unaffected: [reading(bob), reportsOf(ann), groupsWithMember(di)],
        patchSize: 1,
      }),
    },
  ])('$write', async ({ write, make }) => {
    const it = fixture(write.replace(' ', '-'));
    const { ldif, change, oldLinks, affected, unaffected, patchSize } = make(it);
    await ldap.modify(it.ldif);
    const { open } = shared();
    const [writer, other] = [await open(), await open()];
    const everything = async (directory: Directory) =>
      inDnOrder(
        await Promise.all([...affected, ...unaffected, it.everyone].map((work) => work(directory))),
      ) as unknown[];
    const [{ answer: before }] = [await writer.run(everything), await other.run(everything)];

    await ldap.modify(ldif);
    if (oldLinks)
      await expect.poll(() => ldap.ldapsearch(['-b', it.root, oldLinks, '1.1'])).not.toContain('dn:');
    await writer.cache.invalidate([change]);
    await other.cache.invalidate([]);
    advance(QUIET_PERIOD_MS);
    const after = await everything(writer.source.open({}));
    affected.forEach((_, index) => expect(after[index], `read ${index}`).not.toEqual(before[index]));

    for (const replica of [writer, other]) {
      for (const work of unaffected) expect(await replica.run(work)).toMatchObject({ misses: 0 });
      const trace: OperationTrace = { operations: [], cache: { memory: 0, redis: 0, misses: 0 } };
      await it.everyone(replica.cache.open({ trace }));
      const scopes = trace.operations.map(({ scope }) => scope);
      // The second replica may find the first one's new list in Redis.
      if (patchSize !== undefined) expect(scopes).toEqual(Array(patchSize).fill('base'));
      else if (replica === writer) expect(scopes).toEqual(['sub']);
      expect((await replica.run(everything)).answer).toEqual(after);
    }
  });
});

test('links that the server rewrites after a rename are not kept in their old form', async () => {
  const [boss, renamed, report] = [personDn('boss'), personDn('big.boss'), personDn('report')];
  await ldap.modify(`${person(boss)}\n${person(report, `manager: ${boss}\n`)}`);
  const { open } = shared();
  const replica = await open();
  advance(0);
  // The change is reported first, as it may when refint runs in the background.
  await replica.cache.invalidate([{ kind: 'moved', dn: parseDn(renamed), previousDn: parseDn(boss) }]);
  expect(await replica.value(report, 'manager')).toBe(boss);
  await ldap.modify(`dn: ${boss}\nchangetype: modrdn\nnewrdn: uid=big.boss\ndeleteoldrdn: 1\n`);
  await expect.poll(() => ldap.ldapsearch(['-b', report, 'manager'])).toContain(renamed);
  advance(1000);
  expect(await (await open()).value(report, 'manager')).toBe(renamed);
  expect(await replica.value(report, 'manager')).toBe(renamed);
});

describe.each([
  { kind: 'read', title: async (it: Directory) => ((await reading(YUKI)(it))[0] as Entry).texts('title') },
  {
    kind: 'search',
    title: async (it: Directory) => (await searching('(uid=yuki.tanaka)')(it)).entries[0]!.texts('title'),
  },
])('a slow $kind that began before a change', ({ kind, title }) => {
  test.each(['same', 'other'])(
    'is neither joined nor cached when the %s replica invalidates',
    async (who) => {
      const { open } = shared();
      const slow = gate();
      const [reader, other] = [await open(slow), await open()];
      const early = reader.run(title);
      await slow.reached;
      const changed = `${kind} ${who}`;
      await ldap.modify(replace(YUKI, 'title', changed));
      await (who === 'same' ? reader : other).cache.invalidate([await readChange(other.source, YUKI)]);
      await reader.cache.invalidate([]);

      expect((await reader.run(title)).answer).toEqual([changed]);
      slow.open();
      expect((await early).answer).not.toEqual([changed]);
      expect((await reader.run(title)).answer).toEqual([changed]);
      await reader.close();
      expect((await (await open()).run(title)).answer).toEqual([changed]);
    },
  );

  test('is not cached when nothing newer has taken its place', async () => {
    const { open } = shared();
    const slow = gate();
    const reader = await open(slow);
    const early = reader.run(title);
    await slow.reached;
    await ldap.modify(replace(YUKI, 'title', kind));
    await reader.cache.invalidate([await readChange(reader.source, YUKI)]);
    slow.open();
    await early;
    expect((await reader.run(title)).answer).toEqual([kind]);
  });
});

test('a change reaches a gateway with another bind and base DN', async () => {
  const { open } = shared();
  const root = await open({ ldap: { bindDn: ldap.rootDn, bindPassword: ldap.rootPassword, baseDn: PEOPLE } });
  const ordinary = await open();
  await root.value(YUKI, 'title');
  await ldap.modify(replace(YUKI, 'title', 'Seen by all'));
  await ordinary.cache.invalidate([await readChange(ordinary.source, YUKI)]);
  await expect.poll(() => root.value(YUKI, 'title'), { interval: 5 }).toBe('Seen by all');
});

test('a delete in another directory invalidates nothing', async () => {
  const { open } = shared();
  const [a, b] = [await open(), await open()];
  await b.run(reading(ADA));
  await a.cache.invalidate([{ kind: 'deleted', dn: parseDn('cn=x,dc=other') }]);
  await b.cache.invalidate([]);
  expect(await b.run(reading(ADA))).toMatchObject({ memory: 1 });
});

test.each([
  { dn: PEOPLE, scope: 'sub', misses: 3 },
  { dn: PEOPLE, scope: 'one', misses: 2 },
  { dn: ADA, scope: 'base', misses: 1 },
  { dn: undefined, scope: 'sub', misses: 4 },
] as const)(
  'flushing $dn with scope $scope drops $misses of four entries on every replica',
  async ({ dn, scope, misses }) => {
    const { open } = shared();
    const [a, b] = [await open(), await open()];
    const [read, search] = [reading([PEOPLE, ADA, YUKI, ENGINEERING]), searching('(uid=nobody)')];
    await Promise.all([b.run(read), b.run(search)]);
    const reported = new Promise((resolve) => b.cache.watch(resolve));
    await a.cache.flush(dn === undefined ? undefined : parseDn(dn), scope);
    expect(await reported).toEqual({ kind: 'reset' });
    expect(await b.run(read)).toMatchObject({ misses });
    expect(await b.run(search)).toMatchObject({ misses: 1 });
  },
);

test('listeners get each change once, with its origin, after it is applied', async () => {
  const { open } = shared();
  const [a, b] = [await open({ feed: true }), await open()];
  const reported = await Promise.all(
    [a, b].map(async (replica) => {
      const events: unknown[] = [];
      await replica.run(reading(ADA));
      replica.cache.watch((change: Change, origin) =>
        events.push([change.kind, origin, replica.cache.open({}).peek!(parseDn(ADA), CARD)]),
      );
      return events;
    }),
  );
  a.feed({ kind: 'modified', dn: parseDn(ADA) });
  await a.cache.invalidate([{ kind: 'deleted', dn: parseDn(ADA) }]);
  await b.cache.invalidate([]);
  expect(reported).toEqual([
    [
      ['modified', 'feed', undefined],
      ['deleted', 'gateway', undefined],
    ],
    [
      ['modified', 'otherFeed', undefined],
      ['deleted', 'gateway', undefined],
    ],
  ]);
});

test('a replica with a feed trusts Redis only if some feed has been watching', async () => {
  const { open, warm } = shared();
  const watcher = await open({ feed: true });
  await warm(reading(ADA), { feed: true });
  const second = await open({ feed: true });
  expect(await second.run(reading(ADA))).toMatchObject({ redis: 1 });
  await Promise.all([watcher.close(), second.close()]);
  expect(await (await open({ feed: true })).run(reading(ADA))).toMatchObject({ misses: 1 });
});

test('an answer older than the journal reaches is a miss', async () => {
  const { open, warm } = shared();
  await warm(reading([ADA, CHIEF]));
  const writer = await open();
  await writer.cache.invalidate([{ kind: 'modified', dn: parseDn(ADA) }]);
  const noise: Change[] = Array(3500).fill({ kind: 'modified', dn: parseDn(YUKI) });
  for (let round = 0; round < 3; round++) await writer.cache.invalidate(noise);
  expect(await writer.run(reading(CHIEF))).toMatchObject({ redis: 1 });
  expect(await (await open()).run(reading(ADA))).toMatchObject({ misses: 1 });
});
