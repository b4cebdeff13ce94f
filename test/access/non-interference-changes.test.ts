// Histories that differ only in what a caller may not see must give that caller the same changes.

import { afterAll, expect, test } from 'vitest';
import { startSyncedSlapd } from '../cache/freshness/support.js';
import { newUnit, pageOf, PERSON, summaryOf, UNIT, writesTo } from '../changes/support.js';
import { subscribe } from '../support/events.js';
import { startGateway } from '../support/gateway.js';
import { ADA, BASE } from '../support/sample.js';
import { as, SINGLE_SIGN_ON } from './callers.js';

const slapd = await startSyncedSlapd();
const writes = writesTo(slapd);
const gateway = await startGateway({
  ldap: slapd.ldapSettings,
  hide: { filter: '(title=Spy)' },
  auth: {
    ...SINGLE_SIGN_ON,
    rules: [{ to: 'authenticated', can: 'read', filter: '(!(l=Vault))', except: ['mobile'] }],
  },
});
afterAll(async () => {
  await gateway.close();
  await slapd.close();
});

const headers = as(ADA);
const WHERES = [
  undefined,
  { title: { eq: 'Pilot' } },
  { mobile: { eq: '1' } },
  { not: { mobile: { eq: '2' } } },
];

/** Makes the same visible changes each time, and with `hasSecrets` hidden ones between them. */
async function observe(hasSecrets: boolean) {
  const { top, at, end, poll } = await newUnit(BASE, writes);
  const secretly = async (write: () => Promise<unknown>) => hasSecrets && (await write());
  await writes.add(at('ou=team'), UNIT);
  await writes.add(at('cn=ann,ou=team'), { ...PERSON, title: 'Pilot' });
  await writes.add(at('cn=bo'), { ...PERSON, ...(hasSecrets && { mobile: '1' }) });
  await writes.add(at('cn=crew'), { objectClass: 'groupOfUniqueNames', uniqueMember: end });
  await secretly(() => writes.add(at('cn=spy,ou=team'), { ...PERSON, title: 'Spy' }));
  const poller = await poll(gateway, { headers });
  const after = poller.cursor;
  const membership = await subscribe(
    gateway,
    `subscription { membershipChanged(group: "${at('cn=crew')}") { kind dn: memberDn } }`,
    headers,
  );

  await secretly(() => writes.add(at('cn=vault'), { ...PERSON, l: 'Vault', title: 'Pilot' }));
  await writes.modify(at('cn=crew'), 'add', 'uniqueMember', at('cn=vault'));
  await poller.nodes();
  await writes.modify(
    at('cn=bo'),
    'replace',
    ...(hasSecrets ? (['mobile', '2'] as const) : (['sn', 'Lind'] as const)),
  );
  await secretly(() => writes.modify(at('cn=vault'), 'replace', 'title', 'Purser'));
  await writes.move(at('ou=team'), at('ou=squad'));
  await secretly(() => writes.move(at('cn=vault'), at('cn=safe')));
  await writes.modify(at('cn=crew'), 'add', 'uniqueMember', at('cn=bo'));
  await secretly(() => writes.remove(at('cn=safe')));
  await poller.nodes();
  await writes.remove(at('cn=ann,ou=squad'));
  await secretly(() => writes.remove(at('cn=spy,ou=squad')));
  await poller.nodes();

  const pagesFor = async (where: object | undefined) => {
    const pages = [];
    for (let page = { cursor: after, hasMore: true }; page.hasMore;) {
      const { nodes, ...rest } = await pageOf(
        gateway,
        { after: page.cursor, first: 2, base: top, where },
        headers,
      );
      pages.push(nodes.map((node) => summaryOf(node, top)));
      page = rest;
    }
    return pages;
  };
  return {
    pages: await Promise.all(WHERES.map(pagesFor)),
    firstJoin: summaryOf((await membership.next())!.data.membershipChanged, top),
  };
}

test('hidden entries and values change no page of changes, and no membership event', async () => {
  const plain = await observe(false);
  expect(await observe(true)).toEqual(plain);
  expect(plain.pages[0]!.flat()).toContain('deleted cn=ann,ou=squad');
  expect(plain.firstJoin).toBe('joined cn=bo');
});
