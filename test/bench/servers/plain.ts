/** Yoga, Pothos, DataLoader and Redis: one MGET for each level of a query, and the directory for what it lacks. */
import SchemaBuilder from '@pothos/core';
import DataLoader from 'dataloader';
import { createYoga } from 'graphql-yoga';
import { Redis } from 'ioredis';
import * as rival from './rival.js';
import { anyOf, byName, equal, GROUP, PERSON, read, type Row, search } from './rival.js';

const TTL_SECONDS = 3600;
const redis = new Redis(rival.redisUrl);

function cached<T>(kind: string, fetch: (keys: string[]) => Promise<T[]>): DataLoader<string, T> {
  return new DataLoader(async (keys) => {
    const stored = await redis.mget(keys.map((key) => `${kind}:${key}`));
    const missing = keys.filter((_key, index) => stored[index] === null);
    const fetched = missing.length > 0 ? await fetch(missing) : [];
    if (missing.length > 0) {
      const fill = redis.pipeline();
      missing.forEach((key, index) =>
        fill.setex(`${kind}:${key}`, TTL_SECONDS, JSON.stringify(fetched[index])),
      );
      void fill.exec();
    }
    let next = 0;
    return stored.map((json) => (json === null ? fetched[next++]! : (JSON.parse(json) as T)));
  });
}

const each =
  <T>(fetch: (key: string) => Promise<T>) =>
  (keys: string[]) =>
    Promise.all(keys.map(fetch));

async function readPeople(dns: string[]): Promise<Row[]> {
  if (dns.length === 1) return [await read(dns[0]!, PERSON)];
  const rows = await search(anyOf(dns.map((dn) => equal('entryDN', dn))), PERSON);
  const byDn = new Map(rows.map((row) => [row.dn, row]));
  return dns.map((dn) => byDn.get(dn)!);
}

async function readReports(dns: string[]): Promise<Row[][]> {
  const rows = (await search(anyOf(dns.map((dn) => equal('manager', dn))), PERSON)).sort(byName);
  return dns.map((dn) => rows.filter((row) => row.manager === dn));
}

const readGroup = (dn: string) => read(dn, GROUP);
const readMatches = async (text: string) => (await search(rival.typedFilter(text), PERSON, 40)).sort(byName);
const readGroupsOf = async (dn: string) => (await search(equal('member', dn), ['1.1'])).map((row) => row.dn);

const createContext = () => ({
  people: cached('person', readPeople),
  groups: cached('group', each(readGroup)),
  reports: cached('reports', readReports),
  matches: cached('matches', each(readMatches)),
  loadGroups: cached('groupsOf', each(readGroupsOf)),
});

const builder = new SchemaBuilder<{
  Context: ReturnType<typeof createContext>;
  Scalars: { DN: { Input: string; Output: string } };
}>({});
builder.scalarType('DN', { serialize: String, parseValue: String });

const Person = builder.objectRef<Row>('Person');
Person.implement({
  fields: (t) => ({
    dn: t.expose('dn', { type: 'DN' }),
    cn: t.exposeString('cn'),
    mail: t.exposeString('mail'),
    title: t.exposeString('title'),
    manager: t.field({
      type: Person,
      resolve: (row, _args, { people }) => (rival.managerOf(row) ? people.load(row.manager!) : null),
    }),
    directReports: t.field({ type: [Person], resolve: (row, _args, { reports }) => reports.load(row.dn) }),
    inGroup: t.boolean({
      args: { dn: t.arg({ type: 'DN', required: true }) },
      resolve: (row, { dn }, { loadGroups }) =>
        rival.isInGroup(row.dn, dn, (member) => loadGroups.load(member)),
    }),
  }),
});

const People = builder.objectRef<Row[]>('People').implement({
  fields: (t) => ({ nodes: t.field({ type: [Person], resolve: (rows) => rows }) }),
});

const Group = builder.objectRef<Row>('Group').implement({
  fields: (t) => ({
    cn: t.exposeString('cn'),
    people: t.field({
      type: People,
      args: { first: t.arg.int({ required: true }) },
      resolve: ({ member = [] }, { first }, { people }) =>
        Promise.all(
          [member]
            .flat()
            .slice(0, first)
            .map((dn) => people.load(dn)),
        ),
    }),
  }),
});

builder.queryType({
  fields: (t) => {
    const args = { dn: t.arg({ type: 'DN', required: true }) };
    return {
      person: t.field({ type: Person, args, resolve: (_root, { dn }, { people }) => people.load(dn) }),
      group: t.field({ type: Group, args, resolve: (_root, { dn }, { groups }) => groups.load(dn) }),
      people: t.field({
        type: People,
        args: { text: t.arg.string(), first: t.arg.int({ required: true }) },
        resolve: async (_root, { text, first }, { matches }) =>
          (await matches.load(text ?? '')).slice(0, first),
      }),
    };
  },
});

rival.serve(createYoga({ schema: builder.toSchema(), context: createContext }));
