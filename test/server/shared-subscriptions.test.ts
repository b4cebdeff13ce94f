import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { createGateway } from '../../src/index.js';
import { startSyncedSlapd } from '../cache/freshness/support.js';
import { change } from '../support/changes.js';
import { fuzzParameters } from '../support/fuzz.js';
import { BASE } from '../support/sample.js';

const slapd = await startSyncedSlapd();
const [ANN, BO, ROLE] = [`cn=ann,${BASE}`, `cn=bo,${BASE}`, `cn=crew,${BASE}`];
const CY = `cn=cy,${BASE}`;
await slapd.modify(
  [ANN, BO, CY].map((dn) => change.person(dn, `uid: ${dn.slice(3, 5)}-x\n`)).join('') +
    `dn: ${ROLE}\nobjectClass: groupOfNames\nmember: ${CY}\n`,
);

const counts = { searches: 0, contexts: 0 };
const count = (fields: object, message: string): void => {
  if (message === 'LDAP search' && /ou=site-/.test(JSON.stringify(fields))) counts.searches++;
};
const gateway = await createGateway(
  {
    ldap: slapd.ldapSettings,
    log: { ldap: true, level: 'debug' },
    hide: { filter: '(title=Spy)' },
    auth: {
      login: {},
      roles: { crew: { inGroup: ROLE } },
      rules: [
        { to: 'authenticated', can: 'read', filter: '(title=Pilot)', except: ['homePhone'] },
        { to: ['self', 'manager', 'crew'], can: 'read' },
      ],
    },
  },
  {
    logger: { debug: count, info: count, warn: count, error: count },
    context: () => ({ number: counts.contexts++ }),
  },
);
afterAll(() => gateway.close().finally(() => slapd.close()));

/** Two units, and a pilot whom every subscription sees, and who marks the end of some changes. */
async function newSite(people: (at: (name: string) => string) => string = () => '') {
  const top = `ou=site-${randomUUID()},${BASE}`;
  const at = (name: string) => `${name},${top}`;
  const end = at('cn=end');

  async function watch(caller: string, filter = '') {
    const args = `base: "${top}", filter: "${filter && `(|(cn=end)${filter})`}"`;
    const as = { dn: caller };
    const stream = await gateway.subscribe(`subscription { entryChanged(${args}) { kind dn previousDn } }`, {
      as,
    });
    onTestFinished(() => void stream.return?.());
    async function next(): Promise<{ kind: string; dn: string; previousDn: string | null }> {
      const { data, errors } = (await stream.next()).value;
      expect(errors).toBeUndefined();
      return data.entryChanged;
    }
    async function events() {
      const all = [];
      for (let event = await next(); event.dn !== end; event = await next()) all.push(event);
      return all;
    }
    async function search(): Promise<Set<string>> {
      const { data, errors } = await gateway.execute(`{ search(${args}) { nodes { dn } } }`, { as });
      expect(errors).toBeUndefined();
      return new Set((data!.search as { nodes: { dn: string }[] }).nodes.map(({ dn }) => dn));
    }
    const words = async () =>
      (await events()).map(({ kind, dn }) => `${kind} ${dn ?? ''}`.replace(`,${top}`, '').trim());
    return { name: `${caller} ${filter}`, stream, next, events, words, search };
  }

  const first = await gateway.subscribe(`subscription { entryChanged(base: "${end}") { kind } }`, {
    as: 'service',
  });
  await slapd.modify(
    [top, at('ou=a'), at('ou=b')].map(change.unit).join('') +
      people(at) +
      change.person(end, 'title: Pilot\n'),
  );
  await first.next();
  await first.return?.();
  const write = (...ldifs: string[]) =>
    slapd.modify(ldifs.join('') + change.set(end, 'description', randomUUID()));
  return { at, watch, write };
}

test("each subscriber's events are the differences between their own searches, however late they read", async () => {
  const dns = new Map<number, string>();
  const { at, watch, write } = await newSite((within) =>
    [0, 1, 2, 3]
      .map((n) => {
        dns.set(n, within(`cn=p${n},ou=a`));
        return change.person(
          dns.get(n)!,
          `title: ${n % 2 ? 'Pilot' : 'Cook'}\nhomePhone: 1\nmanager: ${n < 2 ? ANN : BO}\n`,
        );
      })
      .join(''),
  );
  const filters = [
    '',
    '(title=Cook)',
    '(homePhone=1)',
    '(!(homePhone=1))',
    '(cn=p1*)',
    `(manager=${BO})`,
    '(title~=Pilot)',
  ];
  const openAll = () =>
    Promise.all([ANN, BO, CY].flatMap((caller) => filters.map((filter) => watch(caller, filter))));
  const [prompt, late] = await Promise.all([openAll(), openAll()]);
  let visible = await Promise.all(prompt.map(({ search }) => search()));
  const copies = visible.map((each) => new Set(each));
  const everVisible = visible.map((each) => new Set(each));

  const action = fc.constantFrom<string[]>(
    ...['Pilot', 'Cook', 'Spy'].map((title) => ['title', title]),
    ...['1', '2'].map((number) => ['homePhone', number]),
    ...[ANN, BO].map((manager) => ['manager', manager]),
    ['move'],
    ['move'],
    ['delete'],
  );
  const steps = fc.sample(fc.tuple(fc.nat(4), action), { seed: fuzzParameters.seed, numRuns: 30 });
  const kinds = new Set<string>();
  for (const [step, [n, [name, value]]] of steps.entries()) {
    const from = dns.get(n);
    const to = from && name !== 'move' ? from : at(`cn=p${n}-${step},ou=${step % 2 ? 'a' : 'b'}`);
    dns.set(n, to);
    if (!from) await write(change.person(to, 'title: Pilot\n'));
    else if (name === 'move') await write(change.move(from, to));
    else if (name === 'delete') await write(change.remove(from)).then(() => dns.delete(n));
    else await write(change.set(from, name!, value!));

    const got = await Promise.all(prompt.map(({ events }) => events()));
    const before = visible;
    visible = await Promise.all(prompt.map(({ search }) => search()));
    for (const [index, { name: who }] of prompt.entries()) {
      const [was, is] = [before[index]!.has(from!), visible[index]!.has(to)];
      const kind = !is ? 'DELETED' : !was ? 'ADDED' : from === to ? 'MODIFIED' : 'MOVED';
      const expected =
        was || is ? [{ kind, dn: is ? to : from, previousDn: kind === 'MOVED' ? from : null }] : [];
      expect(got[index], `step ${step}: ${who}`).toEqual(expected);
      for (const each of expected) kinds.add(each.kind);
      if (is) everVisible[index]!.add(to);
    }
  }
  expect(kinds.size).toBe(4);

  await Promise.all(
    late.map(async ({ name, events }, index) => {
      const copy = copies[index]!;
      for (let step = 0; step < steps.length; step++) {
        for (const { kind, dn, previousDn } of await events()) {
          expect(everVisible[index], name).toContain(dn);
          expect(copy.has(previousDn ?? dn), `${name}: ${kind} ${dn}`).toBe(kind !== 'ADDED');
          copy.delete(previousDn ?? dn);
          if (kind !== 'DELETED') copy.add(dn);
        }
      }
      expect(copy, name).toEqual(visible[index]);
    }),
  );
});

test('equal views are listed once, and different filters that start together share a scan', async () => {
  const { watch } = await newSite();
  const searchesFor = async (filterOf: (index: number) => string): Promise<number> => {
    const before = counts.searches;
    await Promise.all(Array.from({ length: 40 }, (_none, index) => watch(CY, filterOf(index))));
    return counts.searches - before;
  };
  expect(await searchesFor(() => '(title=Cook)')).toBe(1);
  expect(await searchesFor((index) => `(title=Cook ${index})`)).toBeLessThan(10);
});

test('no context is made for a change that no subscription wants', async () => {
  const { at, watch, write } = await newSite((within) =>
    change.person(within('cn=di,ou=a'), 'title: Cook\n'),
  );
  const watchers = await Promise.all([watch(ANN), watch(BO), watch(CY, '(cn=eve)'), watch(CY, '(sn=Z*)')]);
  const [di, dee] = [at('cn=di,ou=a'), at('cn=dee,ou=b')];
  const before = counts.contexts;
  const titles = Array.from({ length: 20 }, (_none, n) => change.set(di, 'title', `Cook ${n}`));
  await write(...titles, change.move(di, dee), change.remove(dee));
  expect(await Promise.all(watchers.map(({ words }) => words()))).toEqual([[], [], [], []]);
  // Each has one for the last event, and may need another if that was slow, or for a periodic check.
  expect(counts.contexts - before).toBeLessThanOrEqual(3 * watchers.length);
});

test('a view outlives the subscriber who opened it, and a later one gets only later changes', async () => {
  const { at, watch, write } = await newSite((within) => change.person(within('cn=di,ou=a')));
  const [first, witness] = [await watch(CY), await watch(CY, '(sn=*)')];
  await write(change.person(at('cn=eve,ou=a')));
  await witness.events();
  const second = await watch(CY);
  await first.stream.return?.();
  await write(change.remove(at('cn=di,ou=a')), change.remove(at('cn=eve,ou=a')));
  expect(await second.words()).toEqual(['DELETED cn=di,ou=a', 'DELETED cn=eve,ou=a']);
});

test('a late reader gets a RESET for a subtree that has moved again', async () => {
  const { at, watch, write } = await newSite((within) => change.person(within('cn=di,ou=a')));
  const [prompt, late] = [await watch(CY), await watch(CY)];
  for (const [from, to] of [
    ['ou=a', 'ou=c'],
    ['ou=c', 'ou=d'],
  ] as const) {
    await write(change.move(at(from), at(to)));
    expect(await prompt.words()).toEqual([`MOVED ${to}`]);
  }
  expect([await late.words(), await late.words()]).toEqual([['RESET'], ['MOVED ou=d']]);
});

test('a subscriber who loses a role leaves the view, and the others stay in it', async () => {
  await slapd.modify(change.modify(ROLE, 'add', 'member', BO));
  const { at, watch, write } = await newSite((within) => change.person(within('cn=di,ou=a')));
  const [losing, keeping] = [await watch(BO), await watch(CY)];
  await slapd.modify(change.modify(ROLE, 'delete', 'member', BO));
  expect((await losing.next()).kind).toBe('RESET');
  await write(change.remove(at('cn=di,ou=a')));
  expect([await losing.words(), await keeping.words()]).toEqual([[], ['DELETED cn=di,ou=a']]);
});
