import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { createGateway } from '../../src/index.js';
import { CLI } from '../support/cli.js';
import { readFixture } from './gateways.js';
import { asEnvironment, objectionsToFile, objectionsToVariables, SETTINGS_FILES } from './settings-files.js';
import { commandsAndFlags, exportsOf, httpSurface, settingsIn } from './surface.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const released = readFixture('names.json');

const missing = (names: string[], current: string[]) => names.filter((name) => !current.includes(name));

test('every released command and flag is still there', { timeout: 180_000 }, async () => {
  expect(missing(released.commandsAndFlags, await commandsAndFlags(CLI))).toEqual([]);
});

test('every released export is still there, with its members', { timeout: 180_000 }, () => {
  expect(missing(released.exports, exportsOf(ROOT))).toEqual([]);
});

test('every released route, metric, label and request log field is still there', async () => {
  const { routes, metrics, logFields } = await httpSurface(createGateway);
  expect(routes).toEqual(released.routes);
  expect(missing(released.metrics, metrics)).toEqual([]);
  expect(missing(released.logFields, logFields)).toEqual([]);
});

describe('every released setting', () => {
  test('is in the JSON Schema, with its choices and its default', () => {
    expect(missing(released.settings, settingsIn(ROOT))).toEqual([]);
  });

  test('is used by one of the settings files', () => {
    const used = SETTINGS_FILES.flatMap((file) => Object.keys(asEnvironment(file, released.variables)));
    expect(missing(Object.values(released.variables), used)).toEqual([]);
  });

  test.each(SETTINGS_FILES)('in %s is accepted, from the file and from its variable', async (file) => {
    const [asFile, asVariables] = await Promise.all([
      objectionsToFile(CLI, file),
      objectionsToVariables(CLI, asEnvironment(file, released.variables)),
    ]);
    expect({ asFile, asVariables }).toEqual({ asFile: [], asVariables: [] });
  });
});
