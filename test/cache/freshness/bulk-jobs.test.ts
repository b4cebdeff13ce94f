import { expect, test } from 'vitest';
import { startSlapd } from '../../servers/slapd.js';
import { change } from '../../support/changes.js';
import { closing } from '../../support/cleanup.js';
import { startGateway } from '../../support/gateway.js';
import { ADA, BASE } from '../../support/sample.js';

const UNIT = `ou=leavers,${BASE}`;
const nameOf = (index: number) => `p${String(index).padStart(3, '0')}`;
const dnOf = (index: number) => `cn=${nameOf(index)},${UNIT}`;
/** `hide.filter` hides every tenth person, and the rules another tenth. */
const titleOf = (index: number) => ['Hidden', 'Unreadable'][index % 10] ?? 'Clerk';
const add = (index: number) => change.person(dnOf(index), `cn: ${nameOf(index)}\ntitle: ${titleOf(index)}\n`);
const range = (start: number, end: number) => Array.from({ length: end - start }, (_none, at) => start + at);

const PAGE = `query ($after: String) {
  people(base: "${UNIT}", first: 20, after: $after, orderBy: { field: cn }) {
    totalCount nodes { cn } pageInfo { endCursor }
  }
}`;

test.each([
  { server: 'hides entryDN', hidden: 'attrs=entryDN', isConfirmed: false },
  {
    server: 'hides only the entryDN of those who are added again',
    hidden: 'dn.regex="^cn=p0(25|37|49)," attrs=entryDN',
    isConfirmed: true,
  },
])('a sorted list follows a job of deletes, on a server that $server', async ({ hidden, isConfirmed }) => {
  const slapd = await closing(
    startSlapd({
      extraLdif: change.unit(UNIT) + range(0, 1200).map(add).join(''),
      modules: ['syncprov'],
      databaseConfig: 'overlay syncprov',
      access: `access to ${hidden} by * none\naccess to * by users read`,
    }),
  );
  const { data } = await closing(
    startGateway({
      ldap: slapd.ldapSettings,
      cache: { entryTtl: '1h', searchTtl: '1h' },
      hide: { filter: '(title=Hidden)' },
      auth: { anonymous: true, rules: [{ to: 'anonymous', can: 'read', filter: '(!(title=Unreadable))' }] },
    }),
  );
  const marker = async () => (await data(`{ person(dn: "${ADA}") { title } }`)).person.title;
  let visible = range(0, 1200).filter((index) => titleOf(index) === 'Clerk');
  await marker();
  expect((await data(PAGE)).people.totalCount).toBe(visible.length);

  for (const start of [20, 32, 44]) {
    const [deleted, returning] = [range(start, start + 12), start + 5];
    const job = deleted.map((index) => change.remove(dnOf(index))).join('') + add(returning);
    await slapd.modify(job + change.set(ADA, 'title', `After ${start}`));
    await expect.poll(marker, { interval: 5 }).toBe(`After ${start}`);
    visible = visible.filter((index) => index === returning || !deleted.includes(index));

    const logged = slapd.log().length;
    const { people: first } = await data(PAGE);
    const searches = [
      ...slapd
        .log()
        .slice(logged)
        .matchAll(/SRCH base="cn=p\d+,[^"]*" scope=0 .*filter="\(&/g),
    ];
    const { people: second } = await data(PAGE, { after: first.pageInfo.endCursor });
    expect([first.totalCount, [...first.nodes, ...second.nodes]]).toEqual([
      visible.length,
      visible.slice(0, 40).map((index) => ({ cn: nameOf(index) })),
    ]);
    // The server's list lacks the unreadable people, as the rule is part of its filter.
    const listed = deleted.filter((index) => titleOf(index) !== 'Unreadable');
    expect(searches).toHaveLength(isConfirmed ? 1 : listed.length);
  }
});
