/** `dirgraph schema`: prints the schema, saves it as a snapshot, or compares the directory with one. */

import { printSchema } from 'graphql';
import { oneLine } from '../common/one-line.js';
import { serverInfoFromSnapshot } from '../directory/server/discover.js';
import { printSnapshot, readSnapshot, type SchemaSnapshot, createSnapshot } from '../directory/snapshot.js';
import { buildSchema, declareSchema, finishSchema } from '../graphql/schema.js';
import type { Model } from '../model/model.js';
import { loadClassesInUse, buildModel, openSource, readConfiguredSnapshot } from '../server/bootstrap.js';
import { createRuntime } from '../server/runtime.js';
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
  if (save !== undefined) writeAtomically(save, printSnapshot((await loadModelAndSnapshot(setup)).snapshot));
  else if (format === 'sdl') process.stdout.write(await loadSdl(setup));
  else process.stdout.write(await loadMermaid(setup));
  return true;
}

async function loadMermaid(setup: Setup): Promise<string> {
  const { settings } = setup;
  const { model } = await loadModelAndSnapshot(setup, readConfiguredSnapshot(settings));
  const refs = declareSchema(model, settings);
  finishSchema(refs, settings);
  return printMermaid(model, refs.names);
}

async function loadSdl({ settings, log }: Setup): Promise<string> {
  const runtime = await createRuntime(settings, log);
  try {
    return `${printSchema(runtime.schema)}\n`;
  } finally {
    await runtime.close();
  }
}

/** Builds the model and a schema snapshot from the live directory, or from `saved` if that is given. */
async function loadModelAndSnapshot(
  { settings, log }: Setup,
  saved?: SchemaSnapshot,
): Promise<{ model: Model; snapshot: SchemaSnapshot }> {
  const source = await openSource(settings, log, saved);
  try {
    const classesInUse = await loadClassesInUse(source, log, saved);
    return {
      model: buildModel(source.serverInfo, classesInUse, settings),
      snapshot: createSnapshot(source.serverInfo, classesInUse),
    };
  } finally {
    await source.close();
  }
}

async function checkAgainst(saved: SchemaSnapshot, setup: Setup): Promise<boolean> {
  const { settings } = setup;
  const live = await loadModelAndSnapshot(setup);
  const asSaved = { ...settings, ldap: { ...settings.ldap, vendor: saved.vendor } };
  const before = buildModel(serverInfoFromSnapshot(saved, asSaved), saved.classesInUse, settings);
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
    process.stdout.write('No client would break. Use --save to accept the changes.\n');
  else process.stdout.write('Clients that use what is listed last would break.\n');
  return breaking.length === 0;
}
