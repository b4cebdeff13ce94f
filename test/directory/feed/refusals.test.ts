/** Change feeds on servers that do not run here, scripted from their source or from the RFC. */
import { expect, test } from 'vitest';
import { diagnose } from '../../cli/support.js';
import { type FakeAnswer, type FakeEntry, type FakeLdap, startFakeLdap } from '../../servers/fake-ldap.js';
import { closing } from '../../support/cleanup.js';
import { watching } from './support.js';

const B = 'dc=wren,dc=test';
const ANN = `uid=ann,${B}`;
const SYNC_REQUEST = '1.3.6.1.4.1.4203.1.9.1.1';
const LONG_AGO = '20200101000000Z';
const now = () => new Date().toISOString().replace(/[-:T]|\.\d+/g, '');

/** A server of no known vendor, which evaluates `>=` and no other term. `quirk` answers in its place. */
async function start(quirk: FakeLdap['script'] = () => undefined, supportedControl: string[] = []) {
  const fake = await closing(startFakeLdap());
  const entries: FakeEntry[] = [{ dn: B, attributes: { createTimestamp: [LONG_AGO] } }];
  fake.script = (search, socket) => {
    const { base, scope, filter, attributes } = search;
    if (base === '') return { entries: [{ dn: '', attributes: { namingContexts: [B], supportedControl } }] };
    const terms = [...filter.matchAll(/\((\w+)>=(\w+)\)/g)];
    const found = entries
      .filter(({ dn }) => scope !== 0 || dn === base)
      .filter(
        (entry) =>
          !terms.length ||
          terms.some(
            ([, name, since]) =>
              (Object.entries(entry.attributes!).find(
                ([key]) => key.toLowerCase() === name!.toLowerCase(),
              )?.[1][0] ?? '') >= since!,
          ),
      )
      .map((entry) => ({
        dn: entry.dn,
        attributes: Object.fromEntries(
          Object.entries(entry.attributes!).filter(([name]) => attributes.includes(name)),
        ),
      }));
    return quirk(search, socket) ?? { entries: found };
  };
  const add = (stamps: Record<string, string[]>) =>
    entries.push({ dn: ANN, attributes: { objectClass: ['inetOrgPerson'], entryUUID: ['1'], ...stamps } });
  async function watch() {
    const watcher = await watching({ url: fake.url });
    return {
      ...watcher,
      warnings: () => watcher.warnings().filter((text) => !/schema|entryUUID/.test(text!)),
    };
  }
  return { fake, entries, add, watch };
}

const onOrdering =
  (answer: FakeAnswer): FakeLdap['script'] =>
  ({ filter }) =>
    filter.includes('>=') ? answer : undefined;

// OpenDJ's LastMod plugin sets modifyTimestamp only on a modify or a rename.
test('polling sees an add that sets only createTimestamp, and the modify after it', async () => {
  const { entries, add, watch } = await start();
  const { next, warnings } = await watch();
  add({ createTimestamp: [now()] });
  expect(await next()).toEqual([`added ${ANN}`]);
  entries[1]!.attributes!.modifyTimestamp = [now()];
  expect([await next(), warnings()]).toEqual([[`modified ${ANN}`], []]);
});

test('polling goes on by modifyTimestamp where createTimestamp has no index', async () => {
  const { entries, add, watch } = await start(({ scope, filter }) =>
    scope !== 0 && /createTimestamp/i.test(filter) ? { code: 50, diagnostic: 'unindexed search' } : undefined,
  );
  add({ createTimestamp: [LONG_AGO] });
  const { next, warnings } = await watch();
  entries[1]!.attributes!.modifyTimestamp = [now()];
  expect(await next()).toEqual([`modified ${ANN}`]);
  expect(warnings()).toEqual([expect.stringContaining('refuses a search by createTimestamp')]);
});

test('a polled change is reported although the server refuses to name so many attributes', async () => {
  const { add, watch } = await start(({ attributes }) =>
    attributes.length >= 48 ? { code: 80, diagnostic: 'ResourceLimit' } : undefined,
  );
  const { next } = await watch();
  add({ createTimestamp: [now()], modifyTimestamp: [now()] });
  expect(await next()).toEqual([`added ${ANN}`]);
});

test.each([
  { server: 'lldap', answer: { code: 53, diagnostic: 'Unsupported user filter: GreaterOrEqual' } },
  { server: 'GLAuth', answer: { code: 1 } },
  { server: 'a server that takes it for Undefined', answer: {} },
])('>= on $server gives one warning, and polling stops', async ({ answer }) => {
  const { fake, watch } = await start(onOrdering(answer));
  const { feed, warnings } = await watch();
  expect(warnings()).toEqual([expect.stringMatching(/cannot be polled .* only the TTLs apply/)]);
  const polls = () => fake.searches.filter(({ filter }) => filter.includes('>=')).length;
  const before = polls();

  // A feed that the server fails for the time being is retried. Once it has been, this one would have been too.
  const other = await start(onOrdering({ code: 51 }));
  await other.watch();
  await expect
    .poll(() => other.fake.searches.filter(({ filter }) => filter.includes('>=')).length)
    .toBeGreaterThan(2);
  expect([polls(), warnings().length, feed.status().state]).toEqual([before, 1, 'down']);
});

test('doctor warns of a server that cannot be polled, and does not fail it', async () => {
  const { fake } = await start(onOrdering({ code: 53 }));
  expect((await diagnose({ ldap: { url: fake.url } }))['Change feed']).toMatch(
    /^warning: .*only the TTLs apply/,
  );
});

test('polling that a quota refuses at first starts when it is granted', async () => {
  let refusal: FakeAnswer | undefined = { code: 11 };
  const { add, watch } = await start(({ filter }) => (filter.includes('>=') ? refusal : undefined));
  const { next } = await watch();
  refusal = undefined;
  expect(await next()).toEqual(['reset']);
  add({ createTimestamp: [now()] });
  expect(await next()).toEqual([`added ${ANN}`]);
});

test('polling starts when a missing base entry appears, as after a restore', async () => {
  let refusal: FakeAnswer | undefined = { code: 32 };
  const { add, watch } = await start(({ filter }) => (filter.includes('>=') ? refusal : undefined));
  const { next, warnings } = await watch();
  expect(warnings()).toEqual([expect.stringContaining('The change feed is down')]);
  refusal = undefined;
  expect(await next()).toEqual(['reset']);
  add({ createTimestamp: [now()] });
  expect(await next()).toEqual([`added ${ANN}`]);
});

test.each<{ does: string; answer: FakeLdap['script'] }>([
  { does: 'ties a cookie to its scope', answer: () => ({ code: 4096 }) },
  { does: 'is always too busy for it', answer: () => ({ code: 51 }) },
  { does: 'closes the connection', answer: (_search, socket) => (socket.destroy(), 'silence') },
])('content sync gives way to polling on a server that $does', async ({ answer }) => {
  const { add, watch } = await start(
    (search, socket) => {
      if (search.control !== SYNC_REQUEST) return undefined;
      return search.scope === 0 ? { syncCookie: 'of the base alone' } : answer(search, socket);
    },
    [SYNC_REQUEST],
  );
  const { feed, changes, warnings } = await watch();
  await expect.poll(() => feed.status()).toMatchObject({ mode: 'polling', state: 'live' });
  expect(warnings().at(-1)).toMatch(/refuses this account content sync .* polls/);
  add({ createTimestamp: [now()], modifyTimestamp: [now()] });
  await expect.poll(() => changes.at(-1)).toMatchObject({ kind: 'added', dn: { text: ANN } });
});
