import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { parseSettings } from '../../src/config/settings.js';
import { jsonSchema, referencePage } from './reference.js';

// After changing a setting: npx vitest run test/config/reference -u
test('docs/reference/settings.md is up to date', async () => {
  await expect(referencePage()).toMatchFileSnapshot('../../docs/reference/settings.md');
});

test('schema/settings.schema.json is up to date', async () => {
  await expect(jsonSchema()).toMatchFileSnapshot('../../schema/settings.schema.json');
});

test("the page's example is valid", () => {
  const example = /```yaml\n(.*?)```/s.exec(referencePage())![1]!;
  const settings = parseSettings(parse(example.replace('bindPasswordFile', 'bindPassword')));
  expect(settings.cache.entryTtl).toEqual({ default: 14_400_000, groupOfNames: 30_000 });
});
