import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import type { Context, Extension } from '../../src/index.js';
import { startSlapd } from '../servers/slapd.js';
import { ADA, BASE, ENGINEERING, HR, PEOPLE } from '../support/sample.js';
import { as, embed, type Embedded, RULED, searchesIn } from './support.js';

type Directory = Context['directory'];
type Work = (directory: Directory) => unknown;

let work: Work;
const extend: Extension = ({ builder }) =>
  builder.queryField('run', (t) =>
    t.string({ resolve: async (_root, _args, { directory }) => JSON.stringify(await work(directory)) }),
  );

const slapd = await startSlapd();
const app = await embed(
  { ldap: slapd.ldapSettings, auth: RULED, log: { ldap: true }, limits: { pageSize: 50 } },
  extend,
);
afterAll(() => app.close().finally(() => slapd.close()));

/** What the function returns in a resolver, or the response's first error. */
async function run(given: Work, caller = 'hr', on: Embedded = app) {
  work = given;
  const { data, errors } = await on.query('{ run }', {}, as(caller));
  return errors ? { message: errors[0]!.message, ...errors[0]!.extensions } : JSON.parse(data.run);
}

const query = async (text: string, caller = 'hr') => (await app.query(text, {}, as(caller))).data;
const dnsIn = ({ nodes }: { nodes: { dn: string }[] }) => nodes.map(({ dn }) => dn);
const dnsOf = (list: (directory: Directory) => ReturnType<Directory['members']>, caller?: string) =>
  run(async (directory) => (await list(directory)).nodes.map(directory.dn), caller);

describe('by id', () => {
  test('an entry is found only as its own kind, and only by a caller who may see it', async () => {
    const { person, group } = await query(`{ person(dn: "${ADA}") { id } group(dn: "${HR}") { id } }`);
    const kindsOf = (id: string, caller?: string) =>
      run(async (directory) => {
        const found = [directory.entry({ id }), directory.person({ id }), directory.group({ id })];
        return (await Promise.all(found)).map((entry) => entry && directory.dn(entry));
      }, caller);
    expect(await kindsOf(person.id)).toEqual([ADA, ADA, null]);
    expect(await kindsOf(group.id)).toEqual([HR, null, HR]);
    expect(await kindsOf(group.id, 'intern')).toEqual([null, null, null]);
    expect(await kindsOf('*')).toEqual([null, null, null]);
  });

  test('50 ids are one search, and none the second time', async () => {
    const { people } = await query('{ people(first: 50, orderBy: { field: sn }) { nodes { id dn } } }');
    const ids: string[] = people.nodes.map(({ id }: { id: string }) => id);
    for (const searches of [1, 0]) {
      app.logs.length = 0;
      const dns = await run((directory) =>
        Promise.all(ids.map(async (id) => directory.dn((await directory.person({ id }))!))),
      );
      expect([dns, searchesIn(app.logs).length]).toEqual([dnsIn(people), searches]);
    }
  });
});

describe('lists', () => {
  test('conditions and sorting give what the fields give', async () => {
    const expected = await query(`{
      people(where: { l: { eq: "Lisbon" }, memberOf: { eq: "${ENGINEERING}" } }, orderBy: { field: sn, direction: DESC }, first: 5) { nodes { dn } }
      groups(base: "${BASE}", text: "eng", filter: "(cn=*)") { nodes { dn } }
      group(dn: "${ENGINEERING}") { members(nested: true, orderBy: { field: cn }, first: 5) { nodes { dn } } }
    }`);
    const where = { l: { eq: 'Lisbon' }, memberOf: { eq: ENGINEERING }, title: undefined };
    const lists = [
      await dnsOf((directory) =>
        directory.people({ where, orderBy: [{ field: 'sn', direction: 'DESC' }], first: 5 }),
      ),
      await dnsOf((directory) => directory.groups({ base: BASE, text: 'eng', filter: '(cn=*)' })),
      await dnsOf(async (directory) =>
        directory.members((await directory.group({ dn: ENGINEERING }))!, {
          nested: true,
          orderBy: [{ field: 'cn' }],
          first: 5,
        }),
      ),
    ];
    expect(lists).toEqual([expected.people, expected.groups, expected.group.members].map(dnsIn));
    expect(lists).not.toContainEqual([]);
  });

  test('a list can be paged backwards', async () => {
    const [all, pages, hasPreviousPage] = await run(async (directory) => {
      const orderBy = [{ field: 'sn' }];
      const last = await directory.people({ orderBy, last: 2 });
      const earlier = await directory.people({ orderBy, last: 2, before: last.startCursor });
      const { nodes } = await directory.people({ orderBy });
      const paged = [...earlier.nodes, ...last.nodes];
      return [nodes.map(directory.dn), paged.map(directory.dn), earlier.hasPreviousPage];
    });
    expect([pages, hasPreviousPage]).toEqual([all.slice(-4), true]);
  });

  test.each([{ orderBy: undefined }, { orderBy: [{ field: 'sn' }] }])(
    'with no `first` the list is whole, beyond limits.pageSize, and pages add up to it: %j',
    async ({ orderBy }) => {
      const { totalCount } = (await query('{ people { totalCount } }')).people;
      const [whole, paged, counted] = await run(async (directory) => {
        const { nodes, hasNextPage } = await directory.people({ orderBy });
        let page = await directory.people({ orderBy, first: 50 });
        const paged = [...page.nodes];
        while (page.hasNextPage) {
          page = await directory.people({ orderBy, first: 50, after: page.endCursor });
          paged.push(...page.nodes);
        }
        return [hasNextPage || nodes.map(directory.dn), paged.map(directory.dn), await page.totalCount()];
      });
      expect(totalCount).toBeGreaterThan(100);
      expect([new Set(whole).size, counted]).toEqual([totalCount, totalCount]);
      expect(paged).toEqual(whole);
    },
  );

  test('they obey the rules, in what they hold and in what they match, and are cached', async () => {
    const titled = (directory: Directory) =>
      directory.people({ where: { title: { present: true } }, first: 3 });
    expect(await dnsOf(titled)).toHaveLength(3);
    app.logs.length = 0;
    expect([await dnsOf(titled).then(({ length }) => length), searchesIn(app.logs)]).toEqual([3, []]);
    expect(await dnsOf(titled, 'intern')).toEqual([]);
    expect(await dnsOf((directory) => directory.groups(), 'intern')).toEqual([]);
    const visible: string[] = await dnsOf((directory) => directory.people(), 'intern');
    expect([visible.includes(ADA), visible.filter((dn) => !dn.endsWith(PEOPLE))]).toEqual([true, []]);
  });

  test('a list beyond the entry budget fails, and is never cut short', async () => {
    const limited = await embed({ auth: RULED, limits: { entriesPerRequest: 60, pageSize: 50 } }, extend);
    onTestFinished(limited.close);
    let outcome: unknown;
    const response = await run(
      async (directory) => (outcome = await directory.people().catch(({ code }) => code)),
      'hr',
      limited,
    );
    expect([outcome, response.code]).toEqual(['LIMIT_EXCEEDED', 'LIMIT_EXCEEDED']);
  });

  test.each([
    { options: { frist: 1 }, says: 'people: There is no option "frist". Did you mean' },
    { options: { where: { titel: { eq: 'a' } } }, says: 'where: Field "titel" is not defined' },
    {
      options: { where: { or: [{ mail: { eq: undefined } }] } },
      says: 'where.or.0.mail.eq: It is undefined.',
    },
    { options: { where: { mail: { eq: null } } }, says: 'where.mail.eq: null matches nothing.' },
    { options: { orderBy: [{ field: 'nope' }] }, says: 'orderBy.0.field: Value "nope" does not exist' },
    { options: { base: 'nope' }, says: 'base: ' },
    { options: { first: 1.5 }, says: 'first: Int cannot represent' },
    { options: { after: 'nope' }, says: 'cursor' },
  ])('a wrong option is refused: $says', async ({ options, says }) => {
    expect(await run((directory) => directory.people(options as never))).toMatchObject({
      code: 'BAD_USER_INPUT',
      message: expect.stringContaining(says),
    });
  });
});

describe('inGroup', () => {
  const isAdaIn = (dn: string, nested?: boolean, caller?: string) =>
    run(
      async (directory) => directory.inGroup((await directory.person({ dn: ADA }))!, { dn }, { nested }),
      caller,
    );

  test('agrees with memberOf, and is nested by default', async () => {
    const { person } = await query(
      `{ person(dn: "${ADA}") { direct: memberOf { dn } all: memberOf(nested: true) { dn } } }`,
    );
    const indirect = person.all[person.direct.length].dn;
    expect([await isAdaIn(indirect), await isAdaIn(indirect, false)]).toEqual([true, false]);
    const inOwnGroup = await run(async (directory) =>
      directory.inGroup(
        (await directory.person({ dn: ADA }))!,
        (await directory.group({ dn: person.direct[0].dn }))!,
      ),
    );
    expect(inOwnGroup).toBe(true);
  });

  test('fails for a group that is absent or hidden', async () => {
    const answers = [await isAdaIn(`cn=nope,${BASE}`), await isAdaIn(HR, true, 'intern')];
    expect(answers).toMatchObject([{ code: 'NOT_FOUND' }, { code: 'NOT_FOUND' }]);
  });
});
