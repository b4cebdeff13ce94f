import { chunks } from '../../common/lists.js';
import { DN_ONLY, attributeListFor, type AttributeList } from '../../directory/attribute-list.js';
import { classesFirst } from '../../graph/attributes.js';
import { didYouMean } from '../../common/did-you-mean.js';
import type { Dn } from '../../ldap/dn.js';
import { Entry, withoutOptions } from '../../ldap/entry.js';
import { quote, SetupError } from '../../common/errors.js';
import type { Filter } from '../../ldap/filter.js';
import type { Model } from '../../model/model.js';
import { csvFormat, type Format, jsonlFormat, ldifFormat } from './formats.js';
import type { Output } from './output.js';
import type { ExportReader } from './reader.js';

interface EntryOptions {
  readonly filter: Filter;
  /** As given on the command line. */
  readonly attributes: string | undefined;
  readonly format: 'ldif' | 'jsonl' | 'csv';
}

const PARENTS_AT_ONCE = 50;

/**
 * Reads the directory twice. The first pass finds what must be known before anything is written: how many entries there
 * are, whether the server will return them all, their parents, and the columns of a CSV.
 */
export async function exportEntries(
  reader: ExportReader,
  output: Output,
  options: EntryOptions,
): Promise<void> {
  const { model } = reader;
  const { filter } = options;
  const named = options.attributes === undefined ? undefined : parseAttributeNames(options.attributes, model);
  const attributeList = named
    ? attributeListFor([...named.values()].map(withoutOptions))
    : storedAttributes(model);
  const trim = trimmer(
    named ? [...named.keys()] : attributeList.attributes.map((name) => model.subschema.keyOf(name)),
  );

  const findsColumns = options.format === 'csv' && !named;
  const columns = new Map<string, string>();
  const parents = new Map<string, Dn>();
  let total = 0;
  await reader.forEachBatch(filter, findsColumns ? attributeList : DN_ONLY, (entries) => {
    for (const entry of entries) {
      if (findsColumns) for (const [key, { name }] of trim(entry).attributes) columns.set(key, name);
      const { parent } = entry.dn;
      if (options.format === 'ldif' && parent && parent.key !== '') parents.set(parent.key, parent);
    }
    output.progress(`Found ${(total += entries.length)} entries`);
  });
  output.total = total;

  const graph = reader.graph();
  const format: Format =
    options.format === 'csv'
      ? csvFormat(graph, named ?? new Map([...columns].sort(classesFirst)), findsColumns)
      : (options.format === 'ldif' ? ldifFormat : jsonlFormat)(graph);
  const write = (entries: readonly Entry[]): Promise<void> =>
    output.write(entries.map((entry) => format.record(trim(entry))));
  await output.writeHeader(format.header);

  // A server sends entries in any order, but an import needs each parent first. So write the parents first, top down.
  const topDown = [...parents.values()].sort((a, b) => a.rdns.length - b.rdns.length);
  for (const bases of chunks(topDown, PARENTS_AT_ONCE)) {
    const found = await Promise.all(
      bases.map(async (base) => graph.search({ base, scope: 'base', filter, attributeList, limit: 1 })),
    );
    await write(found.flatMap(({ entries }) => entries));
  }
  await reader.forEachBatch(filter, attributeList, (entries) =>
    write(entries.filter(({ dn }) => !parents.has(dn.key))),
  );
}

/** The attributes that a server accepts on import. `objectClass` is one, though Active Directory marks it read-only. */
function storedAttributes({ attributeLists, subschema }: Model): AttributeList {
  return attributeListFor(
    attributeLists.userAttributes.attributes.filter(
      (name) => name === 'objectClass' || !subschema.attribute(name)?.readOnly,
    ),
  );
}

/** Parses `--attributes` into canonical names by attribute key, in the order given. */
export function parseAttributeNames(
  list: string,
  { catalog, subschema, serverInfo }: Model,
): Map<string, string> {
  const computed = catalog.attributes(serverInfo.vendor.computedAttributes);
  const names = list.split(',').map((name) => name.trim());
  return new Map(
    names
      .filter((name) => name.toLowerCase() !== 'dn')
      .map((name) => {
        const type = catalog.attribute(name);
        const subject = `--attributes names ${quote(name)}`;
        if (catalog.isHidden(name)) throw new SetupError(`${subject}, which is never served. Leave it out.`);
        if (!type) {
          const hint = didYouMean(
            name,
            catalog.served.flatMap((each) => each.names),
          );
          throw new SetupError(`${subject}, which the directory does not define.${hint}`);
        }
        if (computed.includes(type)) {
          throw new SetupError(
            `${subject}, which the server computes for one entry at a time. Use dirgraph query.`,
          );
        }
        const key = subschema.keyOf(name);
        return [key, type.name + key.slice(type.key.length)];
      }),
  );
}

/** Makes a function that drops the attributes that were read only for the hide rules, and sorts the rest. */
function trimmer(keys: readonly string[]): (entry: Entry) => Entry {
  const wanted = new Set(keys);
  return ({ dn, attributes }) => {
    const kept = [...attributes].filter(([key]) => wanted.has(key) || wanted.has(withoutOptions(key)));
    return Entry.of(dn, kept.sort(classesFirst));
  };
}
