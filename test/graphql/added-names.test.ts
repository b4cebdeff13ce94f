/** The rule that an added built-in name gives way, driven with built-ins that only this file declares. */

import { InputFieldBuilder } from '@pothos/core';
import { printSchema } from 'graphql';
import { expect, onTestFinished, test } from 'vitest';
import { parseSettings, type SettingsInput } from '../../src/config/settings.js';
import { declareSchema, finishSchema } from '../../src/graphql/schema.js';
import type { TypeRefs } from '../../src/graphql/type-refs.js';
import type { Extension } from '../../src/index.js';
import { ADDED_NAMES } from '../../src/model/added-names.js';
import { Model } from '../../src/model/model.js';
import { loadClassesInUse, openSource } from '../../src/server/bootstrap.js';
import { createRuntime } from '../../src/server/runtime.js';
import { closing, folderOf } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';
import { recordingLog, silentLog } from '../support/log.js';
import { attributeTypes, B, record, serveLdif, TOP } from './mapping.js';

const TEST_NAMES = ['Entry.flock', 'PersonWhere.flock', 'Tally', 'Query.tally', '*Connection.heads'];

/** Lists them as added until the test ends. */
function listNames(...coordinates: string[]): void {
  const list = ADDED_NAMES as string[];
  const { length } = list;
  list.push(...coordinates);
  onTestFinished(() => void list.splice(length));
}

function declareTestNames({ builder, interfaces }: TypeRefs): void {
  const tally = builder
    .objectRef<object>('Tally')
    .implement({ fields: (t) => ({ n: t.int({ resolve: () => 1 }) }) });
  builder.queryField('tally', (t) => t.field({ type: tally, resolve: () => ({}) }));
  builder.interfaceField(interfaces.Entry, 'flock', (t) => t.string({ resolve: () => 'built in' }));
  builder.objectField('PersonConnection' as never, 'heads', (t) => t.int({ resolve: () => 2 }));
  builder.configStore.addInputFields('PersonWhere', () => ({
    flock: new InputFieldBuilder(builder, 'InputObject').boolean(),
  }));
}

const person = (uid: string, ...more: string[]) =>
  record(`uid=${uid},${B}`, 'objectClass: inetOrgPerson', `uid: ${uid}`, `sn: ${uid}`, ...more);
const PLAIN = TOP + person('ann');
const SITE =
  record(
    'cn=schema',
    ...attributeTypes(15, 'flock'),
    "objectClasses: ( bird-oid NAME 'bird' AUXILIARY MAY flock )",
    "objectClasses: ( tally-oid NAME 'tally' STRUCTURAL MAY cn )",
  ) +
  TOP +
  ['ann', 'bo'].map((uid) => person(uid, 'objectClass: bird', 'flock: geese')).join('') +
  record(`cn=t,${B}`, 'objectClass: tally', 'cn: t');

async function serveWithTestNames(ldif: string, input: SettingsInput = {}, extend?: Extension) {
  listNames(...TEST_NAMES);
  const given = { ldif: folderOf({ 'a.ldif': ldif }), ...input };
  const settings = parseSettings(given);
  const source = await closing(openSource(settings, silentLog));
  const model = new Model({
    serverInfo: source.serverInfo,
    classesInUse: await loadClassesInUse(source, silentLog),
    settings,
    requiredAttributes: [],
  });
  const refs = declareSchema(model, settings);
  declareTestNames(refs);
  const { log, lines } = recordingLog();
  const schema = finishSchema(refs, settings, extend, log);
  // The runtime builds a schema of its own, without the test's names, so no key may be about them.
  const runtime = await createRuntime({ ...settings, schema: { ...settings.schema, rename: {} } }, silentLog);
  const gateway = await closing(startGateway(given, { ...runtime, schema }));
  const notices = lines.map((line) => /built-in (\S+ is served as \S+),/.exec(JSON.stringify(line))?.[1]);
  return { ...gateway, sdl: printSchema(schema), notices: notices.sort() };
}

test('with no conflict, an added built-in has its own name', async () => {
  const { data, notices } = await serveWithTestNames(PLAIN);
  expect(await data('{ tally { __typename } person(uid: "ann") { flock } }')).toEqual({
    tally: { __typename: 'Tally' },
    person: { flock: 'built in' },
  });
  expect(notices).toEqual([]);
});

test("a site's attribute and class keep their names and their cursors", async () => {
  const page = 'people(where: { flock: { eq: "geese" } }, orderBy: { field: flock }, first: 1';
  const before = await (await serveLdif(SITE)).data(`{ ${page}) { pageInfo { endCursor } } }`);
  const { data, notices, sdl } = await serveWithTestNames(SITE);
  expect(
    await data(`{
      ${page}, after: "${before.people.pageInfo.endCursor}") { nodes { uid dirgraphFlock ... on InetOrgPerson { flock } } }
      entry(dn: "cn=t,${B}") { __typename }
      dirgraphTally { __typename }
    }`),
  ).toEqual({
    people: { nodes: [{ uid: 'bo', dirgraphFlock: 'built in', flock: ['geese'] }] },
    entry: { __typename: 'Tally' },
    dirgraphTally: { __typename: 'DirgraphTally' },
  });
  expect(sdl).toMatch(/^ {2}tally\(dn: DN!\): Tally$/m);
  expect(sdl).toMatch(/^type TallyConnection /m);
  expect(sdl).not.toContain('__site');
  expect(notices).toEqual([
    'Entry.flock is served as Entry.dirgraphFlock',
    'PersonWhere.flock is served as PersonWhere.dirgraphFlock',
    'Query.tally is served as Query.dirgraphTally',
    'Tally is served as DirgraphTally',
  ]);
});

test('hiding or excluding them frees no name, but renaming or omitting them does', async () => {
  const hidden = await serveWithTestNames(SITE, {
    hide: { attributes: ['flock'] },
    schema: { exclude: ['tally'] },
  });
  const renamed = await serveWithTestNames(SITE, {
    schema: { rename: { flock: 'gaggle' }, omit: ['Tally'] },
  });
  expect([hidden.notices.length, renamed.notices]).toEqual([4, []]);
  expect(await renamed.data('{ person(uid: "bo") { flock ... on InetOrgPerson { gaggle } } }')).toEqual({
    person: { flock: 'built in', gaggle: ['geese'] },
  });
});

test('a name from schema.rename or schema.links stays', async () => {
  const { data, notices } = await serveWithTestNames(PLAIN, {
    schema: {
      rename: { Viewer: 'Tally', 'PersonConnection.totalCount': 'heads' },
      links: { manager: { reverse: 'flock' } },
    },
  });
  expect(await data('{ people { heads dirgraphHeads nodes { flock { dn } dirgraphFlock } } }')).toEqual({
    people: { heads: 1, dirgraphHeads: 2, nodes: [{ flock: [], dirgraphFlock: 'built in' }] },
  });
  expect(notices).toContain('Tally is served as DirgraphTally');
});

test("an extension's names stay", async () => {
  const { data, notices } = await serveWithTestNames(PLAIN, {}, ({ builder, types }) => {
    const own = builder
      .objectRef<object>('Tally')
      .implement({ fields: (t) => ({ ours: t.int({ resolve: () => 3 }) }) });
    builder.queryField('tally', (t) => t.field({ type: own, resolve: () => ({}) }));
    builder.interfaceField(types.Person, 'flock', (t) => t.string({ resolve: () => 'ours' }));
  });
  expect(
    await data('{ tally { ours } dirgraphTally { n } person(uid: "ann") { flock dirgraphFlock } }'),
  ).toEqual({
    tally: { ours: 3 },
    dirgraphTally: { n: 1 },
    person: { flock: 'ours', dirgraphFlock: 'built in' },
  });
  expect(notices).toHaveLength(3);
});

test('a name that schema.rename only derives gives way too', async () => {
  listNames('PersonEdge');
  const { data, notices } = await serveWithTestNames(
    PLAIN,
    { schema: { rename: { Person: 'Human' } } },
    ({ builder }) => {
      const own = builder
        .objectRef<object>('HumanEdge')
        .implement({ fields: (t) => ({ ours: t.int({ resolve: () => 3 }) }) });
      builder.queryField('edge', (t) => t.field({ type: own, resolve: () => ({}) }));
    },
  );
  expect(await data('{ edge { ours } people { edges { __typename } } }')).toEqual({
    edge: { ours: 3 },
    people: { edges: [{ __typename: 'DirgraphHumanEdge' }] },
  });
  expect(notices).toEqual(['HumanEdge is served as DirgraphHumanEdge']);
});

test("context.directory's lists still know a site's attribute by its name", async () => {
  const { data } = await serveWithTestNames(SITE, { schema: { rename: { sn: 'last' } } }, ({ builder }) => {
    builder.queryField('geese', (t) =>
      t.stringList({
        async resolve(_root, _args, { directory }) {
          const where = { or: [{ flock: { eq: 'geese' } }], sn: { eq: 'bo' } };
          const people = await directory.people({ where, orderBy: { field: 'flock' } });
          return people.nodes.map(({ dn }) => dn.text);
        },
      }),
    );
  });
  expect(await data('{ geese }')).toEqual({ geese: [`uid=bo,${B}`] });
});

test('a built-in that gave way is a key of schema.rename under its prefixed name', async () => {
  const { data } = await serveWithTestNames(SITE, {
    schema: { rename: { 'Query.dirgraphTally': 'count', DirgraphTally: 'Count' } },
  });
  expect(await data('{ count { __typename } }')).toEqual({ count: { __typename: 'Count' } });
});
