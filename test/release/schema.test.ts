import { readFileSync } from 'node:fs';
import { buildSchema, findBreakingChanges, findDangerousChanges, printSchema } from 'graphql';
import { expect, onTestFinished, test } from 'vitest';
import { createGateway, type Settings } from '../../src/index.js';
import { startSlapd } from '../servers/slapd.js';
import { fixturePath } from './gateways.js';
import { EVERY_FEATURE } from './surface.js';

/** A changed default counts too: it changes the answer to a query that is still valid. */
async function breakingChanges(fixture: string, settings: Settings): Promise<string[]> {
  const gateway = await createGateway(settings);
  await gateway.close();
  const released = buildSchema(readFileSync(fixturePath(fixture), 'utf8'));
  const current = buildSchema(printSchema(gateway.schema));
  return [
    ...findBreakingChanges(released, current),
    ...findDangerousChanges(released, current).filter(({ type }) => type === 'ARG_DEFAULT_VALUE_CHANGE'),
  ].map(({ description }) => description);
}

test("the sample's schema has no breaking change since the release", async () => {
  expect(await breakingChanges('sample.graphql', { log: { level: 'silent' } })).toEqual([]);
});

test("slapd's schema, with writes and federation, has no breaking change since the release", async () => {
  const slapd = await startSlapd();
  onTestFinished(slapd.close);
  expect(await breakingChanges('slapd.graphql', { ...EVERY_FEATURE, ldap: slapd.ldapSettings })).toEqual([]);
});
