/** Sets of schema definitions, still as text: found in LDIF records, and merged. */
import { withoutOptions } from './entry.js';
import { type Definition, DefinitionError, parseDefinition, printDefinition } from './parse-definition.js';
import type { LdifRecord } from './parse-ldif.js';

/** RFC 4512 strings, under the names of the attributes that publish them. */
export interface Definitions {
  readonly attributeTypes: readonly string[];
  readonly objectClasses: readonly string[];
  readonly dITContentRules: readonly string[];
}

/** The names of syntaxes that slapd defines itself, and that schema files may therefore use. */
const BUILT_IN_MACROS = Object.entries({
  omsyn: '1.3.6.1.4.1.1466.115.121.1',
  omsboolean: 'OMsyn:7',
  omsdn: 'OMsyn:12',
  omsdirectorystring: 'OMsyn:15',
  omsia5string: 'OMsyn:26',
  omsinteger: 'OMsyn:27',
  omsoid: 'OMsyn:38',
  omsoctetstring: 'OMsyn:40',
});

/** Ends the expansion of macros that refer to one another in a cycle. */
const MAX_MACRO_DEPTH = 32;

/** The definitions in a dump of a subschema entry, or of OpenLDAP's `cn=config`. */
export function definitionsIn(records: Iterable<LdifRecord>): Definitions {
  const found: Record<keyof Definitions, string[]> = {
    attributeTypes: [],
    objectClasses: [],
    dITContentRules: [],
  };
  const lists = new Map(Object.entries(found).map(([name, list]) => [name.toLowerCase(), list]));
  const macros = new Map<string, string>();
  for (const { attributes } of records) {
    for (const [description, value] of attributes) {
      const name = withoutOptions(description).toLowerCase().replace(/^olc/, '');
      lists.get(name)?.push(value.toString());
      if (name !== 'objectidentifier') continue;
      const [, macro, oid] = /^(?:\{\d+\})?\s*(\S+)\s+(\S{1,200})\s*$/.exec(value.toString()) ?? [];
      if (macro && oid) macros.set(macro.toLowerCase(), oid);
    }
  }
  const allMacros = new Map([...BUILT_IN_MACROS, ...macros]);
  // Without macros a definition keeps its text, which snapshots compare.
  const mayUseMacros = (text: string): boolean => macros.size > 0 || /\sOMs/i.test(text);
  return mapLists((list) =>
    found[list].map((text) => (mayUseMacros(text) ? expandMacros(text, allMacros) : text)),
  );
}

/** All the definitions, less those that share a name with one in an earlier set. */
export function mergeDefinitions(first: Definitions, ...rest: Definitions[]): Definitions {
  return mapLists((list) => {
    let merged = first[list];
    for (const later of rest) {
      const taken = new Set(merged.flatMap(namesIn));
      merged = [...merged, ...later[list].flatMap((text) => withoutTaken(text, taken))];
    }
    return merged;
  });
}

/**
 * Removes the names that are taken from a definition, and drops it if its first name is. One that loses only an alias
 * stays: `street` is also `streetAddress`, except on Active Directory.
 */
function withoutTaken(text: string, taken: ReadonlySet<string>): string[] {
  const definition = tryParse(text);
  if (!definition) return [text];
  const names = definition.fields.get('NAME') ?? [];
  if (taken.has((names[0] ?? definition.oid).toLowerCase())) return [];
  const free = names.filter((name) => !taken.has(name.toLowerCase()));
  if (free.length === names.length) return [text];
  return [printDefinition({ ...definition, fields: new Map(definition.fields).set('NAME', free) })];
}

function mapLists(make: (list: keyof Definitions) => readonly string[]): Definitions {
  return {
    attributeTypes: make('attributeTypes'),
    objectClasses: make('objectClasses'),
    dITContentRules: make('dITContentRules'),
  };
}

function namesIn(text: string): string[] {
  const definition = tryParse(text);
  if (!definition) return [];
  return (definition.fields.get('NAME') ?? [definition.oid]).map((name) => name.toLowerCase());
}

/** A malformed definition is passed on as it is, for `Subschema` to warn of. */
function tryParse(text: string): Definition | undefined {
  try {
    return parseDefinition(text);
  } catch (error) {
    if (error instanceof DefinitionError) return undefined;
    throw error;
  }
}

function expandMacros(text: string, macros: ReadonlyMap<string, string>): string {
  const definition = tryParse(text);
  if (!definition) return text;
  const fields = new Map(definition.fields);
  const syntax = fields.get('SYNTAX')?.[0];
  if (syntax) fields.set('SYNTAX', [expandOid(syntax, macros)]);
  return printDefinition({ oid: expandOid(definition.oid, macros), fields });
}

/** slapd.conf(5), objectidentifier: `name` stands for an OID, and `name:1.2` for one beneath it. */
function expandOid(oid: string, macros: ReadonlyMap<string, string>, depth = 0): string {
  if (depth === MAX_MACRO_DEPTH) return oid;
  return oid.replace(/^([^:{]+)(:?)/, (whole, macro: string, colon: string) => {
    const prefix = macros.get(macro.toLowerCase());
    return prefix === undefined ? whole : expandOid(prefix, macros, depth + 1) + (colon && '.');
  });
}
