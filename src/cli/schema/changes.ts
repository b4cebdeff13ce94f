/** Describes how a directory and its API differ from a schema snapshot, with one sentence for each difference. */

import { BreakingChangeType, findBreakingChanges, findDangerousChanges, type GraphQLSchema } from 'graphql';
import type { SchemaSnapshot } from '../../directory/snapshot.js';
import { DefinitionError, parseDefinition } from '../../ldap/parse-definition.js';

const REMOVALS = [BreakingChangeType.TYPE_REMOVED, BreakingChangeType.FIELD_REMOVED];

export function apiChanges(before: GraphQLSchema, now: GraphQLSchema): { breaking: string[]; harmless: string[] } {
  const dangerous = findDangerousChanges(before, now).map(({ description }) => description);
  // graphql-js does not list additions, so they are found as the removals in the reverse comparison.
  const added = findBreakingChanges(now, before)
    .filter(({ type }) => REMOVALS.includes(type))
    .map(({ description }) => description.replace(/ was removed.*/, ' was added.'));
  return {
    breaking: findBreakingChanges(before, now).map(({ description }) => description),
    harmless: [...added, ...dangerous],
  };
}

export function directoryChanges(before: SchemaSnapshot, now: SchemaSnapshot): string[] {
  const [old, current] = [factsOf(before), factsOf(now)];
  return [
    ...(before.vendor === now.vendor ? [] : [`The vendor was ${before.vendor}, and is ${now.vendor}.`]),
    ...[...new Set([...old.keys(), ...current.keys()])].sort().flatMap((fact) => {
      if (old.get(fact) === current.get(fact)) return [];
      return `${fact} ${!old.has(fact) ? 'is new' : current.has(fact) ? 'has changed' : 'is gone'}.`;
    }),
  ];
}

/** Maps a label for each fact in a snapshot to its definition, or to '' if it has none. */
function factsOf(snapshot: SchemaSnapshot): Map<string, string> {
  const named = (what: string, names: readonly string[]): [string, string][] =>
    names.map((name) => [`${what} ${name}`, '']);
  const defined = (what: string, texts: readonly string[]): [string, string][] =>
    texts.map((text) => [`${what} ${nameIn(text)}`, text]);
  const usedClasses = Object.entries(snapshot.classesInUse).flatMap(([structural, auxiliaries]) => [
    structural,
    ...auxiliaries.map((auxiliary) => `${auxiliary} on ${structural}`),
  ]);
  return new Map([
    ...named('The base DN', snapshot.baseDns),
    ...named('The naming context', snapshot.namingContexts),
    ...named('The control', snapshot.controls),
    ...named('The extension', snapshot.extensions),
    ...named('The SASL mechanism', snapshot.saslMechanisms),
    ...named('The use of', usedClasses),
    ...defined('The attribute type', snapshot.definitions.attributeTypes),
    ...defined('The class', snapshot.definitions.objectClasses),
    ...defined('The content rule', snapshot.definitions.dITContentRules),
  ]);
}

function nameIn(definition: string): string {
  try {
    const { oid, fields } = parseDefinition(definition);
    return fields.get('NAME')?.[0] ?? oid;
  } catch (error) {
    if (error instanceof DefinitionError) return definition;
    throw error;
  }
}
