import { LRUCache } from 'lru-cache';
import { quote, SetupError } from '../../common/errors.js';
import { chunks } from '../../common/lists.js';
import { compareNames } from '../../graph/paging/order.js';
import type { Entry } from '../../ldap/entry.js';
import { and, type Filter } from '../../ldap/filter.js';
import type { Model } from '../../model/model.js';
import { csvRecord } from './csv.js';
import { loadDirectMembers, type Member } from './direct-members.js';
import { parseAttributeNames } from './entries.js';
import type { Output } from './output.js';
import type { ExportReader } from './reader.js';

interface MembershipOptions {
  /** Selects the groups to export. */
  readonly filter: Filter;
  readonly nested: boolean;
  /** As given on the command line: the attributes of each member to add as columns. */
  readonly attributes: string | undefined;
  readonly asCsv: boolean;
}

interface Row extends Pick<Member, 'username' | 'type' | 'how' | 'status' | 'values'> {
  readonly group: string;
  readonly member: string | null;
  /** The intermediate groups, from the outermost to the one that lists the member. */
  readonly through: readonly string[];
}

const COLUMNS = ['group', 'member', 'username', 'type', 'how', 'through', 'status'] as const;
const GROUPS_AT_ONCE = 8;
const ROWS_AT_ONCE = 1000;
const MAX_CACHED_MEMBERS = 100_000;

export async function exportMemberships(
  reader: ExportReader,
  output: Output,
  options: MembershipOptions,
): Promise<void> {
  const { classes, attributeLists } = reader.model;
  const columns = extraColumns(options.attributes, reader.model);
  const print = options.asCsv ? csvPrinter(columns) : jsonlPrinter(columns, reader.model);
  // With `--nested`, a group is visited again under each group that contains it.
  const cache = new LRUCache<string, Member[]>({
    maxSize: options.nested ? MAX_CACHED_MEMBERS : 1,
    sizeCalculation: ({ length }) => length + 1,
  });
  const loadMembers = async (group: Entry): Promise<Member[]> => {
    const members = cache.get(group.dn.key) ?? (await loadDirectMembers(reader, group, [...columns.keys()]));
    cache.set(group.dn.key, members);
    return members;
  };

  await output.writeHeader(options.asCsv ? csvRecord([...COLUMNS, ...columns.values()]) : '');
  await reader.forEachBatch(
    and([classes.filterFor('Group'), options.filter]),
    attributeLists.main,
    async (groups) => {
      for (const batch of chunks(groups, GROUPS_AT_ONCE)) {
        const rows = await Promise.all(batch.map((group) => loadRows(group, loadMembers, options.nested)));
        for (const chunk of chunks(rows.flat(), ROWS_AT_ONCE)) await output.write(chunk.map(print));
      }
    },
  );
}

/**
 * A group's rows, breadth first, so that each member appears once. Its path is the first of its `membershipPaths`: the
 * shortest, and of those the one whose groups come first by name, from the member outwards. Cycles are not followed.
 */
async function loadRows(
  top: Entry,
  loadMembers: (group: Entry) => Promise<Member[]>,
  nested: boolean,
): Promise<Row[]> {
  const rows: Row[] = [];
  const seen = new Set(nested ? [top.dn.key] : []);
  for (let level = [{ parent: top, through: [] as string[] }]; level.length > 0;) {
    const found = new Map<string, { member: Member; parent: Entry; through: string[] }>();
    for (const { parent, through } of level) {
      for (const member of await loadMembers(parent)) {
        const earlier = found.get(member.key);
        if (!seen.has(member.key) && (!earlier || compareNames(parent, earlier.parent) < 0))
          found.set(member.key, { member, parent, through });
      }
    }
    level = [];
    for (const { member, through } of found.values()) {
      const { key, dn, group, username, type, how, status, values } = member;
      seen.add(key);
      rows.push({ group: top.dn.text, member: dn, username, type, how, through, status, values });
      if (nested && group) level.push({ parent: group, through: [...through, group.dn.text] });
    }
  }
  return rows;
}

/** The attributes in `--attributes`, as their names by attribute key. */
function extraColumns(attributes: string | undefined, model: Model): Map<string, string> {
  const columns =
    attributes === undefined ? new Map<string, string>() : parseAttributeNames(attributes, model);
  const taken = COLUMNS.find((column) => columns.has(column));
  if (taken === undefined) return columns;
  throw new SetupError(
    `--attributes names ${quote(taken)}, which is a column of --memberships already. Leave it out.`,
  );
}

function csvPrinter(columns: ReadonlyMap<string, string>): (row: Row) => string {
  const names = [...columns.values()];
  return (row) =>
    csvRecord([
      ...COLUMNS.map((column) => [row[column] ?? []].flat().join('\n')),
      ...names.map((_name, index) => row.values?.[index]?.join('\n') ?? ''),
    ]);
}

/** As in an export of entries, an attribute is a list unless it is single-valued, and is left out if it has no value. */
function jsonlPrinter(columns: ReadonlyMap<string, string>, { subschema }: Model): (row: Row) => string {
  const names = [...columns.values()];
  return ({ values: lists = [], ...row }) => {
    const extra = lists.flatMap((values, index): [string, unknown][] => {
      const name = names[index] as string;
      const isSingle = subschema.attribute(name)?.singleValue === true && values.length === 1;
      return values.length === 0 ? [] : [[name, isSingle ? values[0] : values]];
    });
    return `${JSON.stringify({ ...row, ...Object.fromEntries(extra) })}\n`;
  };
}
