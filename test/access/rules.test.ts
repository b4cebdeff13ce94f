import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import {
  ADA,
  ADA_MANAGER,
  ADA_MANAGERS,
  ADMINS,
  ALL_STAFF,
  CHIEF,
  DEVICE,
  ENGINEERING,
  GROUPS,
  HR,
  HR_HEAD,
  KITE_CLUB,
  PEOPLE,
  YUKI,
} from '../support/sample.js';
import { as, SINGLE_SIGN_ON } from './callers.js';

let slapd: Slapd;
let gateway: TestGateway | undefined;

beforeAll(async () => {
  slapd = await startSlapd({ modules: ['syncprov'], databaseConfig: 'overlay syncprov' });
});
afterEach(async () => {
  vi.useRealTimers();
  await gateway?.close();
  gateway = undefined;
});
afterAll(() => slapd.close());

async function serve(auth: SettingsInput['auth'], more: SettingsInput = {}) {
  const started = (gateway = await startGateway({
    ldap: slapd.ldapSettings,
    auth: { ...SINGLE_SIGN_ON, ...auth },
    ...more,
  }));
  const send = (dn: string | null, query: string, headers = {}) =>
    started.query(query, {}, { ...(dn && as(dn)), ...headers });
  const queryData = async (dn: string | null, query: string) => {
    const { data, errors } = await send(dn, query);
    expect(errors).toBeUndefined();
    return data;
  };
  return { ...started, send, queryData };
}

const ADAS_MOBILE = '+1 415 555 0100';
const MOBILE_OF_ADA = `{ person(dn: "${ADA}") { cn mobile } }`;
const ALL_BUT_MOBILE = { to: 'authenticated', can: 'read', except: 'mobile' } as const;

describe('who a rule is for', () => {
  test.each([
    { to: 'self', sees: [ADA], cannotSee: [ADA_MANAGER, YUKI] },
    { to: 'manager', sees: [ADA_MANAGER, ADA_MANAGERS[2], CHIEF], cannotSee: [ADA, HR_HEAD] },
    { to: 'hr', sees: [HR_HEAD], cannotSee: [ADA, ADA_MANAGER] },
  ])('$to', async ({ to, sees, cannotSee }) => {
    const { queryData } = await serve({
      roles: { hr: { inGroup: HR } },
      rules: [ALL_BUT_MOBILE, { to, can: 'read', under: PEOPLE, attributes: 'mobile' }],
    });
    const query = `{
      person(dn: "${ADA}") { mobile }
      matching: people(where: { mobile: { eq: "${ADAS_MOBILE}" } }) { totalCount }
      without: people(where: { uid: { eq: "ada.okafor" }, mobile: { present: false } }) { totalCount }
      compare(dn: "${ADA}", attribute: "mobile", value: "${ADAS_MOBILE}")
      peopleBy(attribute: "mobile", values: ["${ADAS_MOBILE}"]) { dn }
    }`;
    for (const dn of sees) {
      expect(await queryData(dn, query), dn).toEqual({
        person: { mobile: ADAS_MOBILE },
        matching: { totalCount: 1 },
        without: { totalCount: 0 },
        compare: true,
        peopleBy: [{ dn: ADA }],
      });
    }
    for (const dn of cannotSee) {
      expect(await queryData(dn, query), dn).toEqual({
        person: { mobile: null },
        matching: { totalCount: 0 },
        without: { totalCount: 1 },
        compare: false,
        peopleBy: [null],
      });
    }
  });

  test('anonymous and authenticated are separate audiences', async () => {
    const { queryData } = await serve({
      anonymous: true,
      rules: [
        { to: 'anonymous', can: 'read', attributes: 'cn' },
        { to: 'authenticated', can: 'read', attributes: 'mobile' },
      ],
    });
    expect(await queryData(null, MOBILE_OF_ADA)).toEqual({ person: { cn: 'Ada Okafor', mobile: null } });
    expect(await queryData(YUKI, MOBILE_OF_ADA)).toEqual({ person: { cn: null, mobile: ADAS_MOBILE } });
  });

  test('a right to write or to administer does not imply a right to read', async () => {
    const { queryData } = await serve({ rules: [{ to: 'authenticated', can: ['write', 'admin'] }] });
    expect(await queryData(ADA, `{ entry(dn: "${ADA}") { dn } search { totalCount } }`)).toEqual({
      entry: null,
      search: { totalCount: 0 },
    });
  });

  test("an API key's roles count", async () => {
    const key = 'k'.repeat(40);
    const { send } = await serve({
      apiKeys: [{ name: 'payroll', key, roles: ['hr'] }],
      rules: [{ to: 'hr', can: 'read' }],
    });
    const { data } = await send(null, `{ me { dn roles } person(dn: "${ADA}") { mobile } }`, {
      authorization: `Bearer ${key}`,
    });
    expect(data).toEqual({ me: { dn: null, roles: ['hr'] }, person: { mobile: ADAS_MOBILE } });
  });

  test("a rule's filter may name the caller", async () => {
    const { queryData } = await serve({
      rules: [{ to: 'authenticated', can: 'read', filter: '(|(owner=${userDn})(acmeAssignedTo=${userDn}))' }],
    });
    const dnsOf = async (dn: string) =>
      (await queryData(dn, '{ search { nodes { dn } } }')).search.nodes.map((node) => node.dn);
    expect(await dnsOf(ADA)).toEqual(expect.arrayContaining([KITE_CLUB, DEVICE]));
    expect(await dnsOf(HR_HEAD)).toContain(HR);
    expect(await dnsOf(HR_HEAD)).not.toContain(KITE_CLUB);
  });
});

describe('roles', () => {
  const NOWHERE = `cn=nowhere,${GROUPS}`;
  const conditions = {
    always: [true, true],
    never: [false, false],
    direct: [{ inGroup: ENGINEERING }, true],
    onlyNested: [{ inGroup: ALL_STAFF }, false],
    nested: [{ inGroup: ALL_STAFF, nested: true }, true],
    missingGroup: [{ inGroup: NOWHERE }, false],
    notMissingGroup: [{ not: { inGroup: NOWHERE } }, false],
    notAdmin: [{ not: { inGroup: ADMINS } }, true],
    exists: [{ exists: `uid=\${username},${PEOPLE}` }, true],
    absent: [{ exists: 'cn=laptop,${userDn}' }, false],
    equalAsTheDirectorySays: [{ attribute: 'l', equals: 'LISBON' }, true],
    present: [{ attribute: 'mobile' }, true],
    notContractor: [{ not: { attribute: 'employeeType', matches: '^contract' } }, true],
    ownsTheClub: [{ attribute: 'owner', dn: KITE_CLUB, equals: '${userDn}' }, true],
    ownsHr: [{ attribute: 'owner', dn: HR, equals: '${userDn}' }, false],
    nameIsText: [{ value: 'adaXokafor', matches: '^${username}$' }, false],
    nameMatches: [{ value: 'ada.okafor', matches: '^${username}$' }, true],
    noClaims: [{ not: { claim: 'groups', equals: 'x' } }, false],
    all: [{ all: [true, { inGroup: ADMINS }] }, false],
    any: [{ any: [{ inGroup: NOWHERE }, { inGroup: ENGINEERING }] }, true],
  } as const;
  const roles = Object.fromEntries(
    Object.entries(conditions).map(([name, [condition]]) => [name, condition]),
  );

  test('are held where their conditions hold', async () => {
    const { queryData } = await serve({ roles });
    const held = Object.entries(conditions)
      .filter(([, [, holds]]) => holds)
      .map(([name]) => name);
    expect(await queryData(ADA, '{ me { dn username roles person { cn } } }')).toEqual({
      me: { dn: ADA, username: 'ada.okafor', roles: held, person: { cn: 'Ada Okafor' } },
    });
  });

  test('"not" gives nothing to a caller of whom nothing is known', async () => {
    const { queryData } = await serve({
      anonymous: true,
      roles,
      rules: [{ to: ['notAdmin', 'notContractor'], can: 'read' }],
    });
    expect(await queryData(null, `{ me { dn } person(dn: "${ADA}") { cn } }`)).toEqual({
      me: null,
      person: null,
    });
  });

  test('end when the change feed reports the removal, whatever the TTL', async () => {
    const { queryData } = await serve(
      { roles: { hr: { inGroup: HR } }, rules: [ALL_BUT_MOBILE, { to: 'hr', can: 'read' }] },
      { cache: { entryTtl: { default: '1h' }, searchTtl: '1h' } },
    );
    const mobile = async () => (await queryData(YUKI, MOBILE_OF_ADA)).person.mobile;
    expect(await mobile()).toBeNull();
    await slapd.modify(`dn: ${HR}\nchangetype: modify\nadd: member\nmember: ${YUKI}\n`);
    await expect.poll(mobile).toBe(ADAS_MOBILE);
    await slapd.modify(`dn: ${HR}\nchangetype: modify\ndelete: member\nmember: ${YUKI}\n`);
    await expect.poll(mobile).toBeNull();
  });

  test('and inGroup never answer from expired entries', async () => {
    const own = await startSlapd();
    const stale = {
      ldap: own.ldapSettings,
      cache: { entryTtl: { default: 1 }, searchTtl: 1, staleIfError: '1h', watch: 'off' },
    } as const;
    const { send } = await serve({ anonymous: true, roles: { open: { exists: HR } } }, stale);
    const withRules = await startGateway({
      ...stale,
      auth: { roles: { open: { exists: HR } }, rules: [{ to: 'open', can: 'read' }] },
    });
    const query = `{ person(dn: "${ADA}") { cn inGroup(dn: "${ENGINEERING}") } }`;
    expect((await send(null, query)).data).toEqual({ person: { cn: 'Ada Okafor', inGroup: true } });
    expect((await withRules.query(query)).errors).toBeUndefined();
    await own.close();

    const { data, errors } = await send(null, query);
    expect(data).toEqual({ person: { cn: 'Ada Okafor', inGroup: null } });
    expect(errors?.[0]?.extensions.code).toBe('DIRECTORY_UNAVAILABLE');
    const refused = await withRules.query(query);
    expect([refused.data ?? null, refused.errors?.[0]?.extensions.code]).toEqual([
      null,
      'DIRECTORY_UNAVAILABLE',
    ]);
    await withRules.close();
  });
});

describe('admins', () => {
  const auth = {
    roles: { admin: { inGroup: ADMINS }, hr: { inGroup: HR } },
    rules: [ALL_BUT_MOBILE, { to: 'admin', can: 'admin' }, { to: 'hr', can: 'admin', under: PEOPLE }],
  } as const;

  test.each([
    { who: 'an admin', dn: CHIEF, explains: true, people: true, all: true },
    { who: 'an admin of one subtree', dn: HR_HEAD, explains: false, people: true, all: false },
    { who: 'anyone else', dn: ADA, explains: false, people: false, all: false },
  ])('$who', async ({ dn, explains, people, all }) => {
    const { send } = await serve(auth);
    const flushes = async (args: string) => {
      const { data, errors } = await send(dn, `mutation { flushCache${args} }`);
      return data.flushCache ?? errors![0]!.extensions.code;
    };
    expect(
      (await send(dn, MOBILE_OF_ADA, { 'x-dirgraph-explain': '1' })).extensions?.explain !== undefined,
    ).toBe(explains);
    expect(await flushes(`(dn: "${ADA}")`)).toBe(people || 'FORBIDDEN');
    expect(await flushes('')).toBe(all || 'FORBIDDEN');
  });
});

describe('photos behind a login', () => {
  const photoOfAda = `{ person(dn: "${ADA}") { id photoUrl jpegPhoto } }`;

  test('have a signed URL that needs no credentials, stays the same for a while, and expires', async () => {
    vi.useFakeTimers({ toFake: ['Date'], now: new Date('2031-04-05T09:10:00Z') });
    const { queryData, origin } = await serve({ rules: [{ to: 'self', can: 'read' }] });
    const { id, photoUrl, jpegPhoto } = (await queryData(ADA, photoOfAda)).person;
    expect(Buffer.from(await (await fetch(photoUrl)).arrayBuffer()).toString('base64')).toBe(jpegPhoto);

    const forgeries = [
      `${origin}/photo/${id}`,
      photoUrl.replace(/expires=\d/, 'expires=9'),
      photoUrl.replace(id, `${id}A`),
      photoUrl.slice(0, -1),
    ];
    for (const url of forgeries) expect((await fetch(url)).status, url).toBe(403);

    vi.setSystemTime(new Date('2031-04-05T09:55:00Z'));
    expect((await queryData(ADA, photoOfAda)).person.photoUrl).toBe(photoUrl);
    vi.setSystemTime(new Date('2031-04-05T10:55:00Z'));
    expect((await fetch(photoUrl)).status).toBe(200);
    vi.setSystemTime(new Date('2031-04-05T11:00:01Z'));
    expect((await fetch(photoUrl)).status).toBe(403);
  });

  test('have no URL for a caller who may not read them', async () => {
    const { queryData } = await serve({ rules: [{ to: 'authenticated', can: 'read', except: 'jpegPhoto' }] });
    expect((await queryData(YUKI, photoOfAda)).person).toMatchObject({ photoUrl: null, jpegPhoto: null });
  });
});

test("one caller's cursor does not open their list to another", async () => {
  const { queryData } = await serve({
    roles: { hr: { inGroup: HR } },
    rules: [ALL_BUT_MOBILE, { to: 'hr', can: 'read' }],
  });
  const page = (after: string) =>
    `{ people(where: { mobile: { present: true } }, orderBy: { field: mobile }, first: 2 ${after}) { totalCount nodes { dn } pageInfo { endCursor } } }`;
  const next = page(`after: "${(await queryData(HR_HEAD, page(''))).people.pageInfo.endCursor}"`);
  expect((await queryData(HR_HEAD, next)).people.nodes).toHaveLength(2);
  expect((await queryData(ADA, next)).people).toMatchObject({ totalCount: 0, nodes: [] });
});

test('a value that the caller may not see is never sent to the server', async () => {
  const { queryData } = await serve({ rules: [ALL_BUT_MOBILE, { to: 'self', can: 'read' }] });
  const before = slapd.log().length;
  await queryData(YUKI, '{ people(filter: "(|(sn=Okafor)(mobile=+1 415*))") { totalCount } }');
  const searches = slapd
    .log()
    .slice(before)
    .match(/SRCH base=.*mobile=.*/g);
  expect(searches).toEqual([expect.stringContaining(`base="${YUKI}" scope=0`)]);
});

test('log.decisions says which roles and rules decided', async () => {
  const { queryData, logs } = await serve(
    {
      roles: { hr: { inGroup: HR } },
      rules: [
        { to: 'hr', can: 'read' },
        { to: 'self', can: 'read' },
      ],
    },
    { log: { decisions: true } },
  );
  await queryData(ADA, `{ own: entry(dn: "${ADA}") { dn } other: entry(dn: "${YUKI}") { dn } }`);
  expect(logs).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ roles: [], rolesRefused: ['hr'], rules: [2] }),
      expect.objectContaining({ dn: ADA, rules: [2], msg: 'Read access is given.' }),
      expect.objectContaining({ dn: YUKI, msg: expect.stringContaining('refused') }),
    ]),
  );
});

test.each([
  {
    wrong: 'role',
    auth: { roles: { staff: true }, rules: [{ to: 'staf', can: 'read' }] },
    says: 'auth.rules[0].to names "staf", which is not a role. Did you mean "staff"?',
  },
  {
    wrong: 'attribute',
    auth: { rules: [{ to: 'self', can: 'read', except: 'homePhon' }] },
    says: 'auth.rules[0].except names the attribute "homePhon", which the directory does not define. Did you mean "homePhone"?',
  },
  {
    wrong: 'attribute in a filter',
    auth: { rules: [{ to: 'self', can: 'read', filter: '(titel=x)' }] },
    says: 'Did you mean "title"?',
  },
  {
    wrong: 'class',
    auth: { rules: [{ to: 'self', can: 'read', classes: 'inetOrgPersons' }] },
    says: 'Did you mean "inetOrgPerson"?',
  },
  {
    wrong: 'attribute in a role',
    auth: { roles: { a: { attribute: 'employeType' } } },
    says: 'auth.roles.a names the attribute "employeType"',
  },
  {
    wrong: 'group',
    auth: { roles: { a: { inGroup: 'hr' } } },
    says: 'auth.roles.a holds "hr", which is not a DN.',
  },
  { wrong: 'name for a role', auth: { roles: { self: true } }, says: '"self" is reserved' },
])('a wrong $wrong stops start-up', async ({ auth, says }) => {
  await expect(serve(auth)).rejects.toThrow(says);
});
