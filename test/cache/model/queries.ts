/** The reads that schedules make, and how the model directory answers them. */
import { attributeListFor, type AttributeList } from '../../../src/directory/attribute-list.js';
import type { Search, ValueLookup } from '../../../src/directory/directory.js';
import { valueLookup } from '../../../src/directory/value-lookup.js';
import type { Dn } from '../../../src/ldap/dn.js';
import type { Entry } from '../../../src/ldap/entry.js';
import { ALWAYS, and, equal, type Filter } from '../../../src/ldap/filter.js';
import { matcher } from '../../../src/ldap/matching.js';
import { parseFilter } from '../../../src/ldap/parse-filter.js';
import { BASE, BOSS, CREW, group, GROUPS, person, STAFF, subschema, TEAM } from './directory.js';

export type Query =
  | { kind: 'entries'; dns: string[]; attributeList: AttributeList }
  /** `Directory.readAll`, which keeps its result for as long as it is given the same array. */
  | { kind: 'entryList'; dns: Dn[]; attributeList: AttributeList }
  | { kind: 'lookup'; lookup: ValueLookup; values: string[] }
  | { kind: 'search'; search: Search }
  /** Derived from several reads, and reused for as long as their `ReadValidity` says so. */
  | { kind: 'roles' | 'managers'; dn: string };

export const CARD = attributeListFor(['objectClass', 'sn', 'title', 'manager']);
const MEMBER_OF = attributeListFor(['objectClass', 'memberOf']);
const MEMBERS = attributeListFor(['objectClass', 'member']);
const CHILDREN = attributeListFor(['hasSubordinates']);
const SURNAME = attributeListFor(['sn']);
const REPORTS = valueLookup('manager', ALWAYS, CARD);
export const GROUPS_OF = valueLookup('member', equal('objectClass', 'groupOfNames'), CARD);

export const [ANN, BOB, DI, ED] = [person('ann'), person('bob'), person('di'), person('ed')];
export const [RED, BLUE, GREEN, GOLD] = [group('red'), group('blue'), group('green', TEAM), group('gold')];
const [CY, MOVED_CY] = [person('cy', TEAM), person('cy', CREW)];

const entries = (attributeList: AttributeList, ...dns: string[]): Query => ({
  kind: 'entries',
  dns,
  attributeList,
});
const entryList = (attributeList: AttributeList): Query => ({
  kind: 'entryList',
  dns: [ANN, BOB, CY, DI, ED, MOVED_CY].map((dn) => subschema.dn(dn)),
  attributeList,
});
const lookup = (by: ValueLookup, ...values: string[]): Query => ({ kind: 'lookup', lookup: by, values });
const search = (filter: string, rest: Partial<Search> = {}, base = BASE): Query => ({
  kind: 'search',
  search: {
    base: subschema.dn(base),
    scope: 'sub',
    filter: parseFilter(filter),
    attributeList: CARD,
    limit: 100,
    ...rest,
  },
});
const scan = (filter: string, attributeList: AttributeList) => search(filter, { scan: true, attributeList });

export const QUERIES = {
  'card of ann': entries(CARD, ANN),
  'card of bob': entries(CARD, BOB),
  'card of di': entries(CARD, DI),
  'cards of all': entries(CARD, ANN, BOB, CY, DI, ED, MOVED_CY),
  'memberOf of bob': entries(MEMBER_OF, BOB),
  'memberOf of di': entries(MEMBER_OF, DI),
  'memberOf of all': entries(MEMBER_OF, ANN, BOB, CY, DI, ED, MOVED_CY, RED),
  'members of blue': entries(MEMBERS, BLUE),
  'members of staff': entries(MEMBERS, STAFF),
  'members of all': entries(MEMBERS, RED, BLUE, GREEN, GOLD),
  'entry list of cards': entryList(CARD),
  'entry list with memberOf': entryList(MEMBER_OF),
  'children of containers': entries(CHILDREN, TEAM, CREW, GROUPS),
  'lookup of reports of ann': lookup(REPORTS, ANN),
  'lookup of reports of all': lookup(REPORTS, ANN, BOB, CY, ED, MOVED_CY),
  'lookup of reports, long': lookup(REPORTS, BOSS),
  'lookup of groups of bob': lookup(GROUPS_OF, BOB),
  'lookup of groups of all': lookup(GROUPS_OF, ANN, BOB, CY, DI, ED, MOVED_CY, RED),
  'search by title': search('(title=Pilot)'),
  'search by prefix': search('(sn=Ad*)'),
  'search with or': search('(|(title=Cook)(sn=Brown))'),
  'search with not': search('(&(objectClass=person)(!(title=Clerk)))'),
  'search by link': search(`(manager=${ANN})`),
  'search by any link': search('(&(manager=*)(!(sn=Filler)))'),
  'search by member': search(`(member=${BOB})`),
  'search by either member': search(`(|(member=${ED})(member=${MOVED_CY}))`),
  'search by missing member': search(`(&(objectClass=groupOfNames)(!(member=${ANN})))`),
  'search by memberOf': search(`(memberOf=${BLUE})`),
  'search by memberOf, long': search(`(memberOf=${STAFF})`),
  'search by children': search('(hasSubordinates=TRUE)'),
  'search in team': search('(objectClass=*)', { scope: 'one' }, TEAM),
  'search in crew': search('(objectClass=*)', {}, CREW),
  'search, truncated': search('(title=Clerk)', { limit: 2 }),
  'search, barely truncated': search('(sn=Ad*)', { limit: 1 }),
  'search, long': search('(title=Clerk)'),
  'search, long, near its limit': search('(title=Clerk)', { limit: 26 }),
  'scan with links': scan('(!(sn=Filler))', CARD),
  'scan with memberOf': scan('(sn=Ad*)', MEMBER_OF),
  'scan, long': scan('(objectClass=person)', SURNAME),
  'scan, long, with links': scan('(objectClass=person)', CARD),
  'scan, long, with not': scan('(&(sn=*)(!(title=Pilot)))', CARD),
  'roles of ann': { kind: 'roles', dn: ANN },
  'roles of bob': { kind: 'roles', dn: BOB },
  'managers of bob': { kind: 'managers', dn: BOB },
  'managers of di': { kind: 'managers', dn: DI },
} satisfies Record<string, Query>;

export type QueryName = keyof typeof QUERIES;

function memoize<Key extends object, Result>(work: (key: Key) => Result): (key: Key) => Result {
  const results = new WeakMap<Key, Result>();
  return (key) => results.get(key) ?? (results.set(key, work(key)).get(key) as Result);
}

const matcherOf = memoize((filter: Filter) => memoize(matcher(filter, subschema)));
const lookupFilters = memoize<ValueLookup, Map<string, Filter>>(() => new Map());

export const keysOf = memoize(({ attributes }: AttributeList) =>
  attributes.map((name) => name.toLowerCase()),
);

export const projectionOf = memoize((attributeList: AttributeList) =>
  memoize((entry: Entry) => entry.only((key) => keysOf(attributeList).includes(key))),
);

export function searchTest({ base, scope, filter }: Search): (entry: Entry) => boolean {
  const matches = matcherOf(filter);
  return (entry) => entry.dn.isWithin(base, scope) && matches(entry);
}

export function lookupTest(by: ValueLookup, value: string): (entry: Entry) => boolean {
  const filters = lookupFilters(by);
  if (!filters.has(value)) filters.set(value, and([by.restriction, equal(by.attribute, value)]));
  return matcherOf(filters.get(value)!);
}
