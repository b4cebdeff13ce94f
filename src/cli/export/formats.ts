/** Prints entries in one of the export formats. */

import { oneLine } from '../../common/one-line.js';
import type { Graph } from '../../graph/graph.js';
import { decodeOrWarn } from '../../graph/values.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../common/errors.js';
import { printLdif } from '../../ldap/print-ldif.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Decoded } from '../../ldap/syntaxes.js';
import { csvRecord } from './csv.js';

export interface Format {
  readonly header: string;
  record(entry: Entry): string;
}

export function ldifFormat({ model }: Graph): Format {
  const { subschema, catalog } = model;
  const isHidden = (type: AttributeType): boolean => catalog.hidden.has(type);
  // Classes such as `simpleSecurityObject` are left out: they only carry a secret, and a server refuses them without
  // it.
  const secretOnlyClasses = new Set(
    subschema.objectClasses.filter(
      ({ kind, must, may }) =>
        kind === 'auxiliary' &&
        must.some(isHidden) &&
        [...must, ...may].every((type) => isHidden(type) || type.key === 'objectclass'),
    ),
  );
  const isSecretOnly = (name: Value): boolean => {
    const objectClass = subschema.objectClass(name.toString());
    return objectClass !== undefined && secretOnlyClasses.has(objectClass);
  };
  return {
    // There is no `version: 1` line, so that two exports can be concatenated.
    header: '',
    record(entry) {
      const classes = entry.values('objectclass');
      if (!classes.some(isSecretOnly)) return `${printLdif(entry, subschema)}\n`;
      const kept = subschema.entry(entry.dn, [
        ['objectClass', classes.filter((name) => !isSecretOnly(name))],
      ]);
      const names = oneLine(classes.filter(isSecretOnly).join(', '));
      return `${printLdif(entry.with(kept), subschema)}# Left out, as it needs a hidden attribute: ${names}\n\n`;
    },
  };
}

export function jsonlFormat(graph: Graph): Format {
  return {
    header: '',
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

/** `columns` are names by attribute key. If `hasAllColumns`, an attribute with no column is an error. */
export function csvFormat(
  graph: Graph,
  columns: ReadonlyMap<string, string>,
  hasAllColumns: boolean,
): Format {
  const keys = [...columns.keys()];
  return {
    header: csvRecord(['dn', ...columns.values()]),
    record(entry) {
      const stray = hasAllColumns ? entry.keys.find((key) => !columns.has(key)) : undefined;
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

export function valuesOf(graph: Graph, entry: Entry, key: string): Decoded[] {
  const attribute = graph.model.subschema.attribute(key);
  if (!attribute) return [];
  return entry
    .values(key)
    .map((value) => decodeOrWarn(graph, entry, { attribute, kind: attribute.kind }, value));
}
