import { readFileSync } from 'node:fs';
import {
  buildSchema,
  findBreakingChanges,
  findDangerousChanges,
  type GraphQLSchema,
  printSchema,
} from 'graphql';
import { expect, onTestFinished, test } from 'vitest';
import { membersOf } from '../../src/graphql/shaping/declared-names.js';
import { ownerOf, ownTypesOf } from '../../src/graphql/shaping/declared-schema.js';
import { createGateway, type Settings } from '../../src/index.js';
import { ADDED_NAMES, AddedNames } from '../../src/model/added-names.js';
import {
  BUILT_IN_FIELDS,
  BUILT_IN_QUERIES,
  BUILT_IN_TYPES,
  INTERFACE_ATTRIBUTES,
} from '../../src/model/conventions.js';
import { startSlapd } from '../servers/slapd.js';
import { fixturePath } from './gateways.js';
import { EVERY_FEATURE } from './surface.js';

/** The new types, and the new members of released types, that could take a name from a site or an extension. */
function unlistedNames(released: GraphQLSchema, current: GraphQLSchema): string[] {
  const added = new AddedNames(ADDED_NAMES);
  return ownTypesOf(current)
    .flatMap((type) => {
      const before = released.getType(type.name);
      if (!before) return type.name;
      const had = new Set(membersOf(before).map(({ name }) => name));
      return membersOf(type)
        .filter(({ name }) => !had.has(name) && ownerOf(type, name) === type)
        .map(({ name }) => `${type.name}.${name}`);
    })
    .filter((coordinate) => !added.has(coordinate))
    .map((coordinate) => `${coordinate} is new. List it in src/model/added-names.ts.`);
}

/** A changed default counts too: it changes the answer to a query that is still valid. */
async function breakingChanges(fixture: string, settings: Settings): Promise<string[]> {
  const gateway = await createGateway(settings);
  await gateway.close();
  const released = buildSchema(readFileSync(fixturePath(fixture), 'utf8'));
  const current = buildSchema(printSchema(gateway.schema));
  return [
    ...findBreakingChanges(released, current),
    ...findDangerousChanges(released, current).filter(({ type }) => type === 'ARG_DEFAULT_VALUE_CHANGE'),
  ]
    .map(({ description }) => description)
    .concat(unlistedNames(released, current));
}

test("the sample's schema has no breaking change since the release", async () => {
  expect(await breakingChanges('sample.graphql', { log: { level: 'silent' } })).toEqual([]);
});

test("slapd's schema, with writes and federation, has no breaking change since the release", async () => {
  const slapd = await startSlapd();
  onTestFinished(slapd.close);
  expect(await breakingChanges('slapd.graphql', { ...EVERY_FEATURE, ldap: slapd.ldapSettings })).toEqual([]);
});

test('no more names are reserved than in the release, as that would take them from the sites that have them', () => {
  const lists = [
    BUILT_IN_FIELDS,
    BUILT_IN_QUERIES,
    BUILT_IN_TYPES,
    Object.values(INTERFACE_ATTRIBUTES).flat(),
  ];
  expect(lists.map(({ length }) => length)).toEqual([33, 12, 66, 34]);
});
