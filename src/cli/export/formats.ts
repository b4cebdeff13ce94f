/** An entry as a record of each format. */

import type { Graph } from '../../graph/graph.js';
import { decoded } from '../../graph/values.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../ldap/errors.js';
import { printLdif } from '../../ldap/print-ldif.js';
import type { Decoded } from '../../ldap/syntaxes.js';
import { csvRecord } from './csv.js';

export interface Format {
  readonly head: string;
  record(entry: Entry): string;
}

export function ldifFormat({ model }: Graph): Format {
  // With no `version: 1`, which slapadd does not take, and which would keep two exports from being joined.
  return { head: '', record: (entry) => `${printLdif(entry, model.subschema)}\n` };
}

export function jsonlFormat(graph: Graph): Format {
  return {
    head: '',
    record(entry) {
      const fields = [...entry.attributes].map(([key, { name }]): [string, Decoded | Decoded[]] => {
        const values = valuesOf(graph, entry, key);
        const isSingle = graph.model.subschema.attribute(key)?.singleValue === true && values.length === 1;
        return [name, isSingle ? (values[0] ?? null) : values];
      });
      return `${JSON.stringify({ dn: entry.dn.text, ...Object.fromEntries(fields) })}\n`;
    },
  };
}

/** `columns` are names by key. `areAll`: they were found in the entries, so no attribute may lack one. */
export function csvFormat(graph: Graph, columns: ReadonlyMap<string, string>, areAll: boolean): Format {
  const keys = [...columns.keys()];
  return {
    head: csvRecord(['dn', ...columns.values()]),
    record(entry) {
      const stray = areAll ? [...entry.attributes.keys()].find((key) => !columns.has(key)) : undefined;
      if (stray !== undefined) {
        throw new DirgraphError(
          'CONFLICT',
          `${quote(entry.dn.text)} gained ${stray} after the columns were written. Export again, or give --attributes.`,
        );
      }
      return csvRecord([entry.dn.text, ...keys.map((key) => valuesOf(graph, entry, key).join('\n'))]);
    },
  };
}

function valuesOf(graph: Graph, entry: Entry, key: string): Decoded[] {
  const attribute = graph.model.subschema.attribute(key);
  if (!attribute) return [];
  return entry.values(key).map((value) => decoded(graph, entry, { attribute, kind: attribute.kind }, value));
}
