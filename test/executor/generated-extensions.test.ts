import { expect, onTestFinished, test } from 'vitest';
import { OPERATOR } from '../../src/auth/caller.js';
import { parseSettings } from '../../src/config/settings.js';
import { createRuntime } from '../../src/server/runtime.js';
import { fuzzParameters } from '../support/fuzz.js';
import { silentLog } from '../support/log.js';
import { comparer } from './compare.js';
import { ExtensionGenerator } from './extension-generator.js';

const request = {
  caller: OPERATOR,
  fresh: false,
  explain: false,
  origin: '',
  controller: new AbortController(),
};

test.each([1, 2, 3, 4])('generated extension %i is executed as graphql-js does it', async (index) => {
  const generator = new ExtensionGenerator(`${fuzzParameters.seed} ${index}`);
  const runtime = await createRuntime(parseSettings({}), silentLog, generator.extend);
  onTestFinished(() => runtime.close());
  generator.unwrapSome(runtime.schema);
  const compare = comparer(runtime.schema, async () => (await runtime.createContext(request)).contextValue);
  // Otherwise the first executor would wait for this page and the second would not, which reorders errors.
  await compare('{ people(first: 2) { nodes { cn } } }');
  const outcomes = new Set<string>();
  for (let round = 0; round < fuzzParameters.numRuns / 6; round++) {
    const operation = generator.operation(runtime.schema);
    const { data, errors } = await compare(operation, { n: round, on: null }, { on: false }, { n: round });
    if (data) outcomes.add('data');
    if (errors) outcomes.add('errors');
  }
  expect([...outcomes].sort()).toEqual(['data', 'errors']);
});
