/** Loads the files in settings/, which between them use every released setting. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse } from 'yaml';
import type { CliOptions } from '../support/cli.js';
import { run } from './gateways.js';

export const SETTINGS_FOLDER = fileURLToPath(new URL('settings', import.meta.url));
export const SETTINGS_FILES = readdirSync(SETTINGS_FOLDER).filter((name) => name.endsWith('.yaml'));

/** A file's settings as environment variables. `variables` gives each setting's, by its path. */
export function asEnvironment(file: string, variables: Record<string, string>): Record<string, string> {
  const flatten = (value: unknown, path: string): [string, string][] => {
    const isSection = Object.keys(variables).some((other) => path === '' || other.startsWith(`${path}.`));
    if (isSection && typeof value === 'object') {
      return Object.entries(value!).flatMap(([key, inner]) => flatten(inner, path ? `${path}.${key}` : key));
    }
    return [[variables[path]!, typeof value === 'string' ? value : JSON.stringify(value)]];
  };
  return Object.fromEntries(flatten(parse(readFileSync(join(SETTINGS_FOLDER, file), 'utf8')), ''));
}

const CONTROL_VARIABLE = 'DIRGRAPH_NO_SUCH_SETTING';

/**
 * All that a command objects to in its settings. The command is given a wrong `--variables`, so it stops
 * after loading them and before it connects to anything. The warning about one unknown variable shows that it
 * got that far.
 */
async function objections(cli: string[], args: string[], env: CliOptions['env']): Promise<string[]> {
  const { stderr } = await run([...cli, 'query', '{ __typename }', '--variables', '[]', ...args], {
    cwd: SETTINGS_FOLDER,
    env: { ...env, [CONTROL_VARIABLE]: '1' },
  });
  const lines = stderr.trim().split('\n');
  if (!stderr.includes(CONTROL_VARIABLE)) return ['The settings were not loaded.', ...lines];
  return lines.filter(
    (line) => /DIRGRAPH_|^dirgraph:/.test(line) && !/NO_SUCH_SETTING|--variables/.test(line),
  );
}

export function objectionsToFile(cli: string[], file: string): Promise<string[]> {
  return objections(cli, [], { DIRGRAPH_CONFIG: file });
}

export function objectionsToVariables(cli: string[], env: Record<string, string>): Promise<string[]> {
  // An empty file keeps the folder's dirgraph.yaml from being read.
  return objections(cli, ['--config', '/dev/null'], env);
}
