import { readFileSync } from 'node:fs';
import { afterAll, expect, test } from 'vitest';
import { startGateway } from '../support/gateway.js';

const gateway = await startGateway();
afterAll(() => gateway.close());

const manual = readFileSync(new URL('../../docs/queries.md', import.meta.url), 'utf8');
const examples = [...manual.matchAll(/```graphql\n(.*?)```/gs)].map(([, query]) => query!);

test.each(examples)('example %# of the manual finds something in the sample', async (query) => {
  const { data, ...rest } = await gateway.query(query);
  expect(rest).toEqual({});
  expect(Object.values(data)).not.toContain(null);
  expect(JSON.stringify(data)).not.toContain('"nodes":[]');
});
