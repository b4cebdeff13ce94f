// The name index holds hidden entries and values. They must change no match, count or rank, and cause no failure or warning.

import { afterAll, describe, expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { at, person, record, ROOT, times, unit } from '../graph/support.js';
import { startSlapd } from '../servers/slapd.js';
import type { Client } from '../support/gateway.js';
import { serve } from '../support/serve.js';

const visible = (hiddenValues: (n: number) => object) =>
  ROOT + times(12, (n) => person(`p${n}`, { cn: `Ann-${n} Müller`, ...hiddenValues(n) })).join('');
// The hidden values would be the best matches, and the hidden entries outnumber `limits.scan` and every page.
const WITH_SECRETS =
  visible((n) => ({ displayName: n % 2 ? 'muller' : 'Zed Secret', 'displayName;lang-de': 'Mullet' })) +
  unit('ou=vault') +
  times(1100, (n) => person(`muller${n}${n % 2 ? ',ou=vault' : ''}`, { sn: 'Muller', title: 'spy' })).join(
    '',
  ) +
  record('ou=far,ou=vault', {
    objectClass: ['referral', 'extensibleObject'],
    ref: `ldap://elsewhere.invalid/${at('ou=far,ou=vault')}`,
  });

const FEED = { modules: ['syncprov'], databaseConfig: 'overlay syncprov' };
const servers = await Promise.all(
  [WITH_SECRETS, visible(() => ({}))].map((ldif) => startSlapd({ ...FEED, ldif })),
);
afterAll(() => Promise.all(servers.map((server) => server.close())));

const HIDING: Record<string, SettingsInput> = {
  hide: { hide: { under: at('ou=vault'), filter: '(title=spy)', attributes: ['displayName'] } },
  rules: {
    auth: {
      anonymous: true,
      rules: [{ to: 'anonymous', can: 'read', filter: '(uid=p*)', except: ['displayName'] }],
    },
  },
};
const TEXTS = ['m', 'muller', 'müller', 'mullet', 'muller7', 'ann muler', 'zed', 'secret ann'];
const ARGUMENTS = [
  '',
  'fuzzy: true',
  'orderBy: { field: uid }',
  'where: { uid: { endsWith: "1" } }',
  'offset: 3',
];

async function twoPages(client: Client, args: string) {
  const query = `query ($after: String) { people(${args}, first: 5, after: $after) {
    totalCount referrals countBy(field: displayName) { value count } nodes { uid } pageInfo { hasNextPage endCursor } } }`;
  const first = await client.query(query);
  return [first, await client.query(query, { after: first.data?.people?.pageInfo.endCursor })];
}

describe.each(Object.entries(HIDING))('under %s', (_name, hiding) => {
  test.each(['auto', 'off'] as const)(
    'text gives what it would if nothing were hidden (watch: %s)',
    async (watch) => {
      const pair = await Promise.all(
        servers.map(({ ldapSettings }) =>
          serve({ ldap: ldapSettings, cache: { watch }, limits: { scan: 50 }, ...hiding }),
        ),
      );
      for (const gateway of pair) {
        await expect
          .poll(() => gateway.query('{ people(text: "muller") { totalCount } }'))
          .toEqual({ data: { people: { totalCount: 12 } } });
      }
      for (const args of TEXTS.flatMap((text) => ARGUMENTS.map((more) => `text: "${text}", ${more}`))) {
        const [withSecrets, without] = await Promise.all(pair.map((gateway) => twoPages(gateway, args)));
        expect(withSecrets, args).toEqual(without);
        expect(without!.map(Object.keys), args).toEqual([['data'], ['data']]);
      }
    },
  );
});

test('with nothing hidden, the same entries and values do match', async () => {
  const gateway = await serve({ ldap: servers[0]!.ldapSettings });
  await expect
    .poll(() =>
      gateway.data(
        '{ all: people(text: "muller") { totalCount } zed: people(text: "secret") { totalCount } }',
      ),
    )
    .toEqual({ all: { totalCount: 1112 }, zed: { totalCount: 6 } });
});
