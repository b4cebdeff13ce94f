/**
 * The schema snapshot: a directory's schema as a file. Every later release must be able to read what this one writes.
 * Add optional properties freely; for any other change, raise `VERSION` and keep reading the earlier versions.
 */

import { z } from 'zod';
import { readText } from '../config/read-text.js';
import { labelsOf } from '../ldap/attribute-types.js';
import { tryParseDn } from '../ldap/dn.js';
import { quote, SetupError } from '../common/errors.js';
import { DefinitionError, parseDefinition } from '../ldap/parse-definition.js';
import type { ServerInfo } from './source.js';

const FORMAT = 'dirgraph-snapshot';
const VERSION = 1;

const texts = z.array(z.string()).readonly();

const header = z.object({ format: z.literal(FORMAT), version: z.int().positive() });

const contents = z.object({
  vendor: z.enum(['openldap', '389', 'activeDirectory', 'generic']),
  baseDns: z
    .array(z.string().refine((text) => tryParseDn(text) !== null, 'not a DN'))
    .min(1)
    .readonly(),
  namingContexts: texts,
  controls: texts,
  extensions: texts,
  saslMechanisms: texts,
  /** Each structural class in use, with the auxiliary ones seen beside it. */
  classesInUse: z.record(z.string(), texts),
  definitions: z.object({
    attributeTypes: z.array(z.string()).min(1).readonly(),
    objectClasses: z.array(z.string()).min(1).readonly(),
    dITContentRules: texts,
  }),
});

export type SchemaSnapshot = z.infer<typeof contents>;

/** A snapshot contains no host, account or time, so the same directory always gives the same one. */
export function createSnapshot(
  serverInfo: ServerInfo,
  classesInUse: SchemaSnapshot['classesInUse'],
): SchemaSnapshot {
  const { attributeTypes, objectClasses, dITContentRules } = serverInfo.subschema.definitions;
  return {
    vendor: serverInfo.vendor.name,
    baseDns: serverInfo.baseDns.map(({ text }) => text),
    namingContexts: sorted(serverInfo.namingContexts),
    controls: sorted(serverInfo.controls),
    extensions: sorted(serverInfo.extensions),
    saslMechanisms: sorted(serverInfo.saslMechanisms),
    classesInUse: Object.fromEntries(
      sorted(Object.keys(classesInUse)).map((name) => [name, sorted(classesInUse[name] ?? [])]),
    ),
    definitions: {
      attributeTypes: sortByName(attributeTypes),
      objectClasses: sortByName(objectClasses),
      dITContentRules: sortByName(dITContentRules),
    },
  };
}

export function printSnapshot(snapshot: SchemaSnapshot): string {
  return `${JSON.stringify({ format: FORMAT, version: VERSION, ...snapshot }, null, 2)}\n`;
}

export function readSnapshot(file: string): SchemaSnapshot {
  const name = `the snapshot ${quote(file)}`;
  const broken = (fault: string): SetupError =>
    new SetupError(
      `Cannot read ${name}: ${fault}. Restore it, or create it again with dirgraph schema --save.`,
    );
  const text = readText(file, name);
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    // The parser's message quotes the file, which may be another one, with secrets in it.
    throw broken('it is not JSON, or is cut short');
  }
  const version = header.safeParse(json).data?.version;
  if (version === undefined) throw broken('it is not a dirgraph snapshot');
  if (version > VERSION) {
    throw new SetupError(
      `Cannot read ${name}: it is of version ${version}, and this release reads up to version ${VERSION}. Upgrade dirgraph, or save the snapshot again with this release.`,
    );
  }
  const { data, error } = contents.safeParse(json);
  if (data) return data;
  throw broken(`${quote(error.issues[0]?.path.join('.') ?? '')} is missing or malformed`);
}

/** A definition's names and then its OID, in lower case; none if it is malformed. */
export function definitionLabels(definition: string): string[] {
  try {
    return labelsOf(parseDefinition(definition));
  } catch (error) {
    if (error instanceof DefinitionError) return [];
    throw error;
  }
}

function sorted(items: readonly string[]): string[] {
  return [...new Set(items)].sort();
}

/**
 * Sorts definitions by name. Those that share a name or OID go last, in their original order, because the first of
 * them wins.
 */
function sortByName(definitions: readonly string[]): string[] {
  const all = [...new Set(definitions)].map((text) => ({
    text,
    labels: [...new Set(definitionLabels(text))],
  }));
  const labelCounts = new Map<string, number>();
  for (const label of all.flatMap(({ labels }) => labels))
    labelCounts.set(label, (labelCounts.get(label) ?? 0) + 1);
  const isUnique = ({ labels }: { labels: string[] }): boolean =>
    labels.length > 0 && labels.every((label) => labelCounts.get(label) === 1);
  const unique = all.filter(isUnique).sort((a, b) => ((a.labels[0] ?? '') < (b.labels[0] ?? '') ? -1 : 1));
  return [...unique, ...all.filter((each) => !isUnique(each))].map(({ text }) => text);
}
