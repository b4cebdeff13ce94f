/** `dirgraph schema`: prints the schema, saves it as a snapshot, or holds the directory against one. */

import { printSchema } from 'graphql';
import { describeSnapshot } from '../directory/server/describe.js';
import { printSnapshot, readSnapshot, type Snapshot, snapshotOf } from '../directory/snapshot.js';
import { buildSchema } from '../graphql/schema.js';
import type { Model } from '../model/model.js';
import { classUseOf, modelOf, openSource, snapshotIn } from '../server/model-of.js';
import { openStack } from '../server/stack.js';
import { oneLine } from './one-line.js';
import { apiChanges, directoryChanges } from './schema/changes.js';
import { printMermaid } from './schema/mermaid.js';
import { writeAtomically } from './schema/write-atomically.js';
import type { Setup } from './set-up.js';

export interface SchemaOptions {
  readonly format: 'sdl' | 'mermaid';
  readonly save?: string;
  readonly check?: string;
}

/** Resolves to false if a client of the checked snapshot would break. */
export async function runSchema({ format, save, check }: SchemaOptions, setup: Setup): Promise<boolean> {
  if (check !== undefined) return checkAgainst(readSnapshot(check), setup);
  if (save !== undefined) writeAtomically(save, printSnapshot((await survey(setup)).snapshot));
  else if (format === 'sdl') process.stdout.write(await sdlOf(setup));
  else process.stdout.write(printMermaid((await survey(setup, snapshotIn(setup.settings))).model));
  return true;
}

async function sdlOf({ settings, log }: Setup): Promise<string> {
  const stack = await openStack(settings, log);
  try {
    return `${printSchema(stack.schema)}\n`;
  } finally {
    await stack.close();
  }
}

/** The directory as it is now, unless `pinned` is given. */
async function survey(
  { settings, log }: Setup,
  pinned?: Snapshot,
): Promise<{ model: Model; snapshot: Snapshot }> {
  const source = await openSource(settings, log, pinned);
  try {
    const use = await classUseOf(source, log, pinned);
    return {
      model: modelOf(source.description, use, settings),
      snapshot: snapshotOf(source.description, use),
    };
  } finally {
    await source.close();
  }
}

async function checkAgainst(saved: Snapshot, setup: Setup): Promise<boolean> {
  const { settings } = setup;
  const live = await survey(setup);
  const asSaved = { ...settings, ldap: { ...settings.ldap, vendor: saved.vendor } };
  const before = modelOf(describeSnapshot(saved, asSaved), saved.classesInUse, settings);
  const { breaking, harmless } = apiChanges(buildSchema(before, settings), buildSchema(live.model, settings));
  const sections = Object.entries({
    'In the directory': directoryChanges(saved, live.snapshot),
    'In the API, breaking no client': harmless,
    'In the API, breaking clients': breaking,
  }).filter(([, lines]) => lines.length > 0);

  for (const [title, lines] of sections) {
    process.stdout.write(`${title}:\n${lines.map((line) => `  ${oneLine(line)}\n`).join('')}\n`);
  }
  if (sections.length === 0) process.stdout.write('The directory matches the snapshot.\n');
  else if (breaking.length === 0)
    process.stdout.write('No client would break. Use --save to take the changes.\n');
  else process.stdout.write('Clients that use what is listed last would break.\n');
  return breaking.length === 0;
}
